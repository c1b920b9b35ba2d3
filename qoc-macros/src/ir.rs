//! The intermediate representation: a function's body with each name resolved and each operation classified.
//!
//! It is built before activity analysis has found what must be differentiated. So every node keeps its source, which is
//! emitted unchanged if the node turns out to be constant.
//!
//! A variable is *active* if it may depend on a `#[wrt]` argument, and *tracked* if it is active or is a state.

use std::ops::Range;

use proc_macro2::{Ident, TokenStream};

use crate::language::{Method, Refusal, Usage};

pub(crate) struct Function {
    pub(crate) variables: Variables,
    pub(crate) arguments: Vec<Pattern>,
    /// The body, as a block that `return` can jump out of.
    pub(crate) body: Expr,
}

/// An index into [`Variables::list`]. Each binding is a variable of its own. So is the value of each `if`, `match`,
/// loop or block that a jump can leave.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Var(pub(crate) usize);

pub(crate) struct Variable {
    pub(crate) name: Ident,
    pub(crate) is_mutable: bool,
    pub(crate) is_state: bool,
    /// Whether it names a closure or a `&mut` borrow. If such a variable is active, its `let` is left out, and its
    /// definition is put in the place of each use.
    pub(crate) is_inlined: bool,
    /// Whether it is a `#[wrt]` argument of type `&mut T`. It then stands for the caller's value, which it may change.
    pub(crate) is_in_out: bool,
    /// Whether its `let` shows that it holds numbers, a `Sum` or a `Unitary`.
    pub(crate) looks_numeric: bool,
    /// Whether it is active only by the guess of [`crate::activity::guess`].
    pub(crate) is_guessed: bool,
    pub(crate) activity: Activity,
}

#[derive(Default)]
pub(crate) struct Variables {
    pub(crate) list: Vec<Variable>,
    /// Every declaration, read and write, in source order. The events inside one node are therefore a range of these.
    pub(crate) events: Vec<(Event, Var)>,
    /// The variables whose names are passed to a macro in a pattern. The macro may bind those names anew.
    pub(crate) named_in_patterns: Vec<(Ident, Var)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Event {
    Declare,
    Read,
    Write,
    /// It is given to code that the macro does not know, and that may change it.
    MayChange,
    /// It is lent to a call, whose backward code accounts for any change.
    Lend,
}

/// Which members of a value may depend on a `#[wrt]` argument.
#[derive(Clone, PartialEq)]
pub(crate) enum Activity {
    Constant,
    Active,
    /// A tuple with at least one member that is not constant.
    Tuple(Vec<Activity>),
    /// An iterator over tuples, with the activity of its items.
    Items(Box<Activity>),
}

pub(crate) struct Expr {
    pub(crate) source: syn::Expr,
    pub(crate) events: Range<usize>,
    pub(crate) activity: Activity,
    /// Whether it is active only by the guess of [`crate::activity::guess`].
    pub(crate) is_guessed: bool,
    pub(crate) kind: Kind,
}

pub(crate) enum Kind {
    Variable(Var),
    /// The operands are the source's direct subexpressions, in order.
    Operation {
        meaning: Meaning,
        operands: Vec<Operand>,
        patterns: Vec<Pattern>,
    },
    Assign {
        place: Place,
        update: Update,
        value: Box<Expr>,
    },
    /// An argument or a receiver that the function which is called may change. `read` is the same place as a value.
    Loan {
        place: Place,
        read: Box<Expr>,
        form: LoanForm,
    },
    /// A block has a result variable if a jump can leave it.
    Block {
        prefix: Prefix,
        block: Block,
        result: Option<Var>,
    },
    If {
        condition: Box<Operand>,
        then: Block,
        otherwise: Option<Box<Expr>>,
        result: Var,
    },
    Match {
        scrutinee: Box<Expr>,
        arms: Vec<Arm>,
        result: Var,
    },
    Loop {
        label: Option<syn::Label>,
        head: Box<Head>,
        body: Block,
        result: Var,
    },
    /// `return` or `break` with a value.
    Jump {
        keyword: TokenStream,
        target: Var,
        value: Box<Expr>,
    },
    /// `print!`, `assert!` and the like, with the variables that their format strings name.
    Inspect {
        names: Vec<Option<TokenStream>>,
        arguments: Vec<Operand>,
        captures: Vec<(Ident, Var)>,
    },
    /// Code that can be differentiated only in a simpler form, such as `.map(..).sum()` as a loop. That form may not
    /// compile for every type, so the code stays as it was written if nothing in it needs a derivative.
    Rewritten {
        simpler: Box<Expr>,
        written: Box<Expr>,
        when: When,
    },
    /// `constant(..)`.
    Detach {
        function: syn::Path,
        value: Box<Expr>,
    },
    /// Tokens that cannot be analysed, with each variable that they seem to name.
    Opaque {
        refusal: Refusal,
        mentions: Vec<(Ident, Var)>,
    },
}

/// How a loan is written.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LoanForm {
    /// `&mut place`.
    Borrow,
    /// The name of an in-out argument, which is a `&mut` already.
    Reborrow,
    /// The receiver of a method, which Rust borrows in whichever way the method needs.
    Receiver,
}

/// When the simpler form of some code is used.
pub(crate) enum When {
    /// If it does more than read tracked variables.
    Tracked,
    /// If its value is active, or it is a `match` on an active value.
    Differentiated,
    /// If any of these variables is active.
    AnyActive(Vec<Var>),
}

/// What comes before a block's braces.
pub(crate) enum Prefix {
    None,
    /// A label or `unsafe`.
    Tokens(TokenStream),
    /// The block is the body of a closure that has been inlined, so `return` must leave only this block.
    Closure,
}

/// What an operation computes, if an operand that it differentiates is active.
pub(crate) enum Meaning {
    /// The operation cannot be differentiated, or its result has no derivative.
    Constant,
    /// Parentheses and `&`.
    Identity,
    Deref,
    /// A tuple, an array, a struct or a variant, with each operand's key.
    Gather(Vec<Key>),
    /// `[item; n]`.
    Repeat,
    /// `vec![..]` around an array or a repeat.
    Vector,
    Field(Key),
    Index,
    Subslice,
    /// An operator, with the name of the runtime's rule for it.
    Arithmetic(&'static str),
    /// A cast to an integer.
    Round,
    /// `as f64`.
    Widen,
    Method(Method),
    /// The same, written `f64::sin(x)`.
    QualifiedMethod(Method),
    /// `Complex64::new` and the like, or `T::from`.
    Constructor {
        ty: syn::Path,
        function: Ident,
    },
    Call(syn::Path),
    /// A call of any other method, which must be a marked one.
    MarkedMethod,
    /// `?`.
    Try,
    Apply,
}

pub(crate) struct Operand {
    pub(crate) expr: Expr,
    pub(crate) usage: Usage,
    /// Whether it may run never, twice or out of order. If so, it must not change a tracked variable.
    pub(crate) is_deferred: bool,
}

/// Names one member of a value.
#[derive(Clone)]
pub(crate) enum Key {
    At(usize),
    Field(Ident),
    /// An index that is known only at run time. The forward code saves it on the tape.
    Saved,
}

/// What an assignment writes to, or a call is lent: a variable, and the fields and indices that follow its name.
pub(crate) struct Place {
    pub(crate) root: Var,
    pub(crate) name: Ident,
    pub(crate) path: Vec<Projection>,
}

pub(crate) enum Projection {
    Field(syn::Member),
    Index(Box<Operand>),
}

pub(crate) enum Update {
    Set,
    Compound(syn::BinOp),
    Push(Ident),
    /// One iteration of `.sum()` or `.product()`.
    Accumulate(syn::BinOp),
}

pub(crate) struct Block {
    /// The outer variables that the block names, if it has a `use` or a macro call. Either of those could bring in a
    /// constant that shadows one of the variables.
    pub(crate) may_be_shadowed: Vec<Var>,
    pub(crate) statements: Vec<Statement>,
    pub(crate) tail: Option<Box<Expr>>,
}

pub(crate) struct Statement {
    pub(crate) source: syn::Stmt,
    pub(crate) events: Range<usize>,
    pub(crate) kind: StatementKind,
}

pub(crate) enum StatementKind {
    Let { pattern: Box<Pattern>, value: Option<Box<Expr>>, otherwise: Option<Box<Expr>> },
    Expr(Box<Expr>),
    Item,
}

pub(crate) struct Arm {
    pub(crate) attributes: Vec<syn::Attribute>,
    pub(crate) pattern: Pattern,
    pub(crate) guard: Option<Operand>,
    pub(crate) body: Expr,
}

/// What comes before a loop's body.
pub(crate) enum Head {
    Forever,
    While(Operand),
    /// The variable `items` gathers the cotangent of each iteration's item.
    For {
        pattern: Box<Pattern>,
        iterator: Expr,
        items: Var,
    },
}

pub(crate) struct Pattern {
    pub(crate) source: syn::Pat,
    pub(crate) shape: Shape,
}

/// Which member of the matched value each of a pattern's variables gets.
#[derive(Clone)]
pub(crate) enum Shape {
    Binding(Var),
    Members(Vec<(Key, Shape)>),
    /// A pattern that binds these variables in a way that a derivative cannot follow.
    Opaque(TokenStream, Vec<Var>),
}

impl Activity {
    pub(crate) fn is_active(&self) -> bool {
        *self != Self::Constant
    }
}

impl Variable {
    /// Whether code that names it must be transformed.
    pub(crate) fn is_tracked(&self) -> bool {
        self.is_state || self.activity.is_active()
    }
}

impl Key {
    pub(crate) fn of(member: &syn::Member) -> Self {
        match member {
            syn::Member::Named(name) => Self::Field(name.clone()),
            syn::Member::Unnamed(position) => Self::At(position.index as usize),
        }
    }
}

impl Shape {
    pub(crate) fn variables(&self) -> Vec<Var> {
        match self {
            Self::Binding(variable) => vec![*variable],
            Self::Members(members) => members.iter().flat_map(|(_, member)| member.variables()).collect(),
            Self::Opaque(_, variables) => variables.clone(),
        }
    }
}

impl std::ops::Index<Var> for Variables {
    type Output = Variable;

    fn index(&self, variable: Var) -> &Variable {
        &self.list[variable.0]
    }
}

impl Variables {
    pub(crate) fn is_active(&self, variable: Var) -> bool {
        self[variable].activity.is_active()
    }

    /// The states and active variables among some events.
    pub(crate) fn tracked(&self, events: &Range<usize>) -> impl Iterator<Item = (Event, Var)> {
        self.events[events.clone()].iter().copied().filter(|&(_, var)| self[var].is_tracked())
    }

    /// Whether code must be transformed, and not just copied.
    pub(crate) fn is_tracked(&self, events: &Range<usize>) -> bool {
        self.tracked(events).next().is_some()
    }

    /// Chooses between the two forms of rewritten code.
    pub(crate) fn choose<'e>(&self, simpler: &'e Expr, written: &'e Expr, when: &When) -> &'e Expr {
        let names_inlined = || self.used_by(&written.events).any(|(_, variable)| self[variable].is_inlined);
        let needs_simpler = match when {
            When::Tracked => {
                names_inlined()
                    || self
                        .tracked(&simpler.events)
                        .any(|(event, _)| matches!(event, Event::Declare | Event::Write | Event::Lend))
            }
            When::Differentiated => {
                names_inlined()
                    || simpler.activity.is_active()
                    || matches!(&simpler.kind, Kind::Match { scrutinee, .. } if scrutinee.activity.is_active())
            }
            When::AnyActive(variables) => variables.iter().any(|&variable| self.is_active(variable)),
        };
        if needs_simpler { simpler } else { written }
    }

    /// Whether a `let` with this pattern is left out, because what it defines is inlined.
    pub(crate) fn is_left_out(&self, pattern: &Pattern) -> bool {
        matches!(pattern.shape, Shape::Binding(variable) if self[variable].is_inlined && self.is_active(variable))
    }

    /// The events in a range that concern tracked variables which were declared outside it.
    pub(crate) fn used_by(&self, events: &Range<usize>) -> impl Iterator<Item = (Event, Var)> {
        self.tracked(events).filter(|&(_, variable)| !self.events[events.clone()].contains(&(Event::Declare, variable)))
    }

    /// The first tracked variable from outside a range of events that is written inside it.
    pub(crate) fn changed_by(&self, events: &Range<usize>) -> Option<Var> {
        self.used_by(events).find(|&(event, _)| event == Event::Write).map(|(_, variable)| variable)
    }

    /// Whether a tracked variable from outside a range of events is lent to a call inside it.
    pub(crate) fn is_lent_by(&self, events: &Range<usize>) -> bool {
        self.used_by(events).any(|(event, _)| event == Event::Lend)
    }
}

impl Operand {
    /// Whether the operand is a state or brings in a derivative, so that its operation must be differentiated.
    pub(crate) fn carries_derivative(&self) -> bool {
        match self.usage {
            Usage::Differentiated => self.expr.activity.is_active(),
            Usage::State => true,
            _ => false,
        }
    }
}

impl Projection {
    pub(crate) fn index(&self) -> Option<&Operand> {
        if let Self::Index(index) = self { Some(index) } else { None }
    }

    pub(crate) fn index_mut(&mut self) -> Option<&mut Operand> {
        if let Self::Index(index) = self { Some(index) } else { None }
    }
}
