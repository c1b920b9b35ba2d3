//! Activity analysis: finds the *active* values, which are those that may depend on a `#[wrt]` argument.
//!
//! See Hascoët and Pascual, ACM Transactions on Mathematical Software 39 (2013). This is the forward half of their
//! analysis, which finds what they call "varied" values. It is repeated until nothing changes.
//!
//! The analysis is flow-insensitive: a variable that is active anywhere counts as active everywhere. So a few constant
//! values count as active. In return, a borrow or a closure that was made before the variable became active cannot
//! escape the analysis.

use crate::ir::{
    Activity, Block, Event, Expr, Function, Head, Key, Kind, LoanForm, Meaning, Operand, Projection, Shape,
    StatementKind, Var, Variable, Variables, When,
};
use crate::language::Yields;

pub(crate) fn analyse(function: &mut Function) {
    repeat_passes(function, false);
}

/// Goes on from [`analyse`], with the guess that a differentiated call makes the numbers that it is lent active.
/// Returns whether that changed anything.
///
/// In `let mut h = Sum::from(z); add_drive(&mut h, a)`, only the signature of `add_drive` says whether `h` becomes
/// active, and a macro cannot see that. The compiler does, so generated code has it verify the guess. A wrong guess
/// therefore never gives a wrong gradient.
pub(crate) fn guess(function: &mut Function) -> bool {
    function.variables.events.iter().any(|event| event.0 == Event::Lend) && repeat_passes(function, true) > 1
}

/// Returns the number of passes, of which the last changed nothing.
fn repeat_passes(function: &mut Function, is_guessing: bool) -> usize {
    let mut pass = Pass { variables: &mut function.variables, has_changed: true, is_guessing };
    let mut count = 0;
    while std::mem::take(&mut pass.has_changed) {
        pass.expr(&mut function.body);
        count += 1;
    }
    count
}

impl Activity {
    fn tuple(members: Vec<Self>) -> Self {
        if members.iter().any(Self::is_active) { Self::Tuple(members) } else { Self::Constant }
    }

    /// The activity of the value as a whole, which is active if any of its members is.
    fn whole(&self) -> Self {
        if self.is_active() { Self::Active } else { Self::Constant }
    }

    /// The activity of one member of the value.
    pub(crate) fn member(&self, key: &Key) -> Self {
        match (self, key) {
            (Self::Tuple(members), &Key::At(position)) if position < members.len() => members[position].clone(),
            _ => self.whole(),
        }
    }

    /// The activity of the items that iterating over the value gives.
    pub(crate) fn item(&self) -> Self {
        if let Self::Items(item) = self { (**item).clone() } else { self.whole() }
    }
}

struct Pass<'a> {
    variables: &'a mut Variables,
    has_changed: bool,
    is_guessing: bool,
}

impl Pass<'_> {
    /// Adds an activity to a variable's. That only ever goes from constant to partly active to active, so the passes
    /// must come to an end.
    fn widen(&mut self, variable: Var, activity: Activity) {
        let Variable { activity: known, is_guessed, .. } = &mut self.variables.list[variable.0];
        if activity.is_active() && *known != activity && *known != Activity::Active {
            *is_guessed |= self.is_guessing && !known.is_active();
            *known = if known.is_active() { Activity::Active } else { activity };
            self.has_changed = true;
        }
    }

    fn bind(&mut self, shape: &Shape, activity: Activity) {
        match shape {
            Shape::Binding(variable) => self.widen(*variable, activity),
            Shape::Members(members) => members.iter().for_each(|(key, member)| self.bind(member, activity.member(key))),
            Shape::Opaque(..) => {}
        }
    }

    /// Adds one branch's activity to the result of an `if`, a `match`, a loop or a block. Returns the result's activity
    /// over all the branches so far.
    fn merge(&mut self, result: Var, activity: Activity) -> Activity {
        self.widen(result, activity);
        self.variables[result].activity.clone()
    }

    fn block(&mut self, block: &mut Block) -> Activity {
        for statement in &mut block.statements {
            match &mut statement.kind {
                StatementKind::Let { pattern, value, otherwise } => {
                    let mut activity = self.optional(value);
                    if let (&Shape::Binding(variable), Some(value)) = (&pattern.shape, value)
                        && self.variables[variable].is_inlined
                        && (has_active_operand(value)
                            || self.variables.changed_by(&value.events).is_some()
                            || self.variables.is_lent_by(&value.events))
                    {
                        activity = Activity::Active;
                    }
                    self.bind(&pattern.shape, activity);
                    self.optional(otherwise);
                }
                StatementKind::Expr(expr) => drop(self.expr(expr)),
                StatementKind::Item => {}
            }
        }
        self.optional(&mut block.tail)
    }

    fn optional(&mut self, expr: &mut Option<Box<Expr>>) -> Activity {
        expr.as_mut().map_or(Activity::Constant, |expr| self.expr(expr))
    }

    fn operands<'o>(&mut self, operands: impl IntoIterator<Item = &'o mut Operand>) {
        operands.into_iter().for_each(|operand| drop(self.expr(&mut operand.expr)));
    }

    fn expr(&mut self, expr: &mut Expr) -> Activity {
        let was_active = expr.activity.is_active();
        expr.activity = match &mut expr.kind {
            Kind::Variable(variable) => self.variables[*variable].activity.clone(),
            Kind::Operation { meaning, operands, .. } => {
                self.operands(&mut *operands);
                if self.is_guessing && operands.iter().any(Operand::carries_derivative) {
                    operands.iter().for_each(|operand| self.guess_loan(&operand.expr));
                }
                result_of(meaning, operands, &expr.source)
            }
            Kind::Loan { place, read, .. } => {
                self.operands(place.path.iter_mut().filter_map(Projection::index_mut));
                let activity = self.expr(read);
                // The call may move a derivative from one member of a tuple to another.
                if activity != activity.whole() {
                    self.widen(place.root, Activity::Active);
                }
                activity.whole()
            }
            Kind::Assign { place, value, .. } => {
                let activity = self.expr(value).whole();
                self.widen(place.root, activity);
                self.operands(place.path.iter_mut().filter_map(Projection::index_mut));
                Activity::Constant
            }
            Kind::Block { block, result, .. } => {
                let tail = self.block(block);
                result.map_or(tail.clone(), |result| self.merge(result, tail))
            }
            Kind::If { condition, then, otherwise, result } => {
                self.expr(&mut condition.expr);
                let then = self.block(then);
                let otherwise = self.optional(otherwise);
                self.merge(*result, then);
                self.merge(*result, otherwise)
            }
            Kind::Match { scrutinee, arms, result } => {
                let scrutinee = self.expr(scrutinee);
                for arm in arms {
                    self.bind(&arm.pattern.shape, scrutinee.clone());
                    self.operands(&mut arm.guard);
                    let value = self.expr(&mut arm.body);
                    self.widen(*result, value);
                }
                self.merge(*result, Activity::Constant)
            }
            Kind::Loop { head, body, result, .. } => {
                match &mut **head {
                    Head::Forever => {}
                    Head::While(condition) => self.operands([condition]),
                    Head::For { pattern, iterator, items } => {
                        let iterator = self.expr(iterator);
                        self.widen(*items, iterator.whole());
                        self.bind(&pattern.shape, iterator.item());
                    }
                }
                self.block(body);
                self.merge(*result, Activity::Constant)
            }
            Kind::Jump { target, value, .. } => {
                let value = self.expr(value);
                self.widen(*target, value);
                Activity::Constant
            }
            Kind::Inspect { arguments, .. } => {
                self.operands(arguments);
                Activity::Constant
            }
            Kind::Rewritten { simpler, written, when } => {
                self.expr(written);
                // A closure that is given an active argument must be inlined, wherever it is called.
                if let (When::AnyActive(variables), syn::Expr::Call(_)) = (&*when, &expr.source)
                    && let [closure] = variables[..]
                    && self.variables[closure].is_inlined
                    && has_active_operand(written)
                {
                    self.widen(closure, Activity::Active);
                }
                self.expr(simpler)
            }
            Kind::Detach { value, .. } => {
                self.expr(value);
                Activity::Constant
            }
            Kind::Opaque { .. } => Activity::Constant,
        };
        expr.is_guessed |= self.is_guessing && !was_active && expr.activity.is_active();
        expr.activity.clone()
    }

    fn guess_loan(&mut self, operand: &Expr) {
        match &operand.kind {
            Kind::Rewritten { simpler, .. } => self.guess_loan(simpler),
            Kind::Loan { place, form: LoanForm::Borrow, .. } if self.variables[place.root].looks_numeric => {
                self.widen(place.root, Activity::Active);
            }
            _ => {}
        }
    }
}

fn has_active_operand(expr: &Expr) -> bool {
    let Kind::Operation { operands, .. } = &expr.kind else { return false };
    operands.iter().any(|operand| operand.expr.activity.is_active())
}

/// The activity of an operation's result. An operation that is refused counts as constant, so that one mistake gives
/// only one message.
fn result_of(meaning: &Meaning, operands: &[Operand], source: &syn::Expr) -> Activity {
    if !operands.iter().any(Operand::carries_derivative) {
        return Activity::Constant;
    }
    let of = |position: usize| &operands[position].expr.activity;
    let pairs = |first, second| Activity::Items(Box::new(Activity::tuple(vec![first, second])));
    match meaning {
        Meaning::Constant | Meaning::Apply => Activity::Constant,
        Meaning::Identity | Meaning::Deref => of(0).clone(),
        Meaning::Gather(_) if matches!(source, syn::Expr::Tuple(_)) => {
            Activity::tuple((0..operands.len()).map(of).cloned().collect())
        }
        Meaning::Field(key) => of(0).member(key),
        Meaning::Method(method) => match method.result {
            Yields::Active => Activity::Active,
            Yields::LikeReceiver => of(0).clone(),
            Yields::Constant => Activity::Constant,
            Yields::Enumerated => pairs(Activity::Constant, of(0).item()),
            Yields::Zipped => pairs(of(0).item(), of(1).item()),
        },
        Meaning::QualifiedMethod(method) if method.result == Yields::Constant => Activity::Constant,
        _ => Activity::Active,
    }
}
