//! The macros of `qoc-runtime`. Use them through that crate.
//!
//! A function goes through these stages:
//!
//! 0. `cfg` makes the compiler evaluate any `#[cfg]` in it.
//! 1. `signature` gives each argument a role.
//! 2. `lower` turns the body into the intermediate representation of `ir`, using the table in `language`.
//! 3. `activity` finds what depends on a `#[wrt]` argument.
//! 4. `check` refuses what depends on one and cannot be differentiated.
//! 5. `emit` writes the forward and the backward code.

mod activity;
mod cfg;
mod check;
mod derive;
mod emit;
#[cfg(test)]
mod fuzz;
mod ir;
mod language;
mod lower;
mod names;
mod scalar_functions;
mod signature;
#[cfg(test)]
mod tests;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};

use signature::{Attribute, Signature};

/// Makes a function a time step that can be differentiated and undone.
///
/// - Each `&mut State` argument is evolved, by calling `apply` on it.
/// - An argument of type `Step`, if there is one, says which step this is.
/// - Each `#[wrt]` argument is differentiated.
/// - All other arguments are constant data.
///
/// The function stays an ordinary one. Beside it, `name::with(..)` takes the constant arguments and
/// gives the step that `Problem::new` needs. For a method, that is `value.name_with(..)`. A step may return a
/// `Result<()>`, whose error then ends the evaluation.
///
/// The manual's page on the step language lists what may
/// be done with differentiated values; anything else is a compile error.
///
/// The methods of `f64` and `Complex64` that have derivatives are
#[doc = scalar_functions::scalar_function_names!()]
/// `sin_cos` and `conj`.
#[proc_macro_attribute]
pub fn reversible_step(options: proc_macro::TokenStream, item: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(Attribute::Step, options.into(), item.into()).into()
}

/// Lets steps, and other such functions, call a function or a method with differentiated values.
///
/// If any arguments are marked `#[wrt]`, those are differentiated. If none is, all are whose type
/// names `f64`, `Complex64`, `Sum` or `Unitary`, and so is `self`. The function may also take states and apply to them.
/// It may change a differentiated argument that it takes by `&mut`, which must then be marked `#[wrt]`.
///
/// With `#[differentiable(derivative = path)]` the body can be any code, and `path` gives its
/// derivatives. It takes the same arguments and returns one derivative for each differentiated one,
/// in a tuple if there are several. For a complex argument that is the holomorphic derivative, or,
/// if the result is real, ∂f/∂Re z + i ∂f/∂Im z.
///
/// With `#[differentiable(cost)]` the function, which returns `f64`, also gets a `name::with(..)`.
/// That takes its constant arguments, and gives what `Cost::of_measurements` and
/// `Cost::of_parameters` need.
#[proc_macro_attribute]
pub fn differentiable(options: proc_macro::TokenStream, item: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(Attribute::Differentiable, options.into(), item.into()).into()
}

/// Lets a struct be a `#[wrt]` argument. It must be `Clone` too.
///
/// Each field must be a parameter, unless it is marked `#[constant]`. Such a field is never varied, and a gradient holds a
/// copy of it.
#[proc_macro_derive(Parameters, attributes(constant))]
pub fn derive_parameters(item: proc_macro::TokenStream) -> proc_macro::TokenStream {
    derive::parameters(item.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Writes the runtime's rule for each scalar function. It is not part of the API.
#[doc(hidden)]
#[proc_macro]
pub fn __scalar_rules(_: proc_macro::TokenStream) -> proc_macro::TokenStream {
    scalar_functions::rules().into()
}

/// Lowers a body and finds its activities, with a guess about its loans unless that could refuse a right program.
fn analysed(signature: &Signature, body: &syn::Block, names: &names::Names) -> ir::Function {
    let without_guess = || {
        let mut program = lower::function(signature, body, names);
        activity::analyse(&mut program);
        program
    };
    let mut program = without_guess();
    if activity::guess(&mut program) && !check::allows_guess(&program) { without_guess() } else { program }
}

/// Runs all of the stages. The function and its companion are emitted even if there are errors, so that the code which
/// uses them does not add further errors.
fn expand(attribute: Attribute, options: TokenStream, item: TokenStream) -> TokenStream {
    let item = names::parenthesise_fragments(item);
    let names = names::Names::new(&item);
    let Ok(mut function) = syn::parse2::<syn::ItemFn>(item.clone()) else {
        let error = signature::not_a_function(attribute, &item).into_compile_error();
        return quote!(#error #item);
    };
    if let Some(copies) = cfg::split(&function, &attribute.to_tokens(&options)) {
        return copies;
    }
    let mut errors = Vec::new();
    let signature = Signature::parse(attribute, options, &mut function, &mut errors);
    let companion = signature.map(|signature| {
        let body = match &signature.derivative {
            Some(derivative) => {
                emit::count_iterations(&mut function);
                emit::hand_written(&signature, derivative, &names)
            }
            None => {
                let program = analysed(&signature, &function.block, &names);
                check::function(&program, &mut errors);
                emit::transformed(&signature, &program, &names)
            }
        };
        emit::companion(&signature, &function.vis, body, &names)
    });
    lower::remove_marks(&mut function.block);
    // A program may call only the companion, and the function should not then be reported as unused.
    function.attrs.push(syn::parse_quote!(#[allow(dead_code)]));
    let mut output: TokenStream = errors.into_iter().map(syn::Error::into_compile_error).collect();
    function.to_tokens(&mut output);
    companion.to_tokens(&mut output);
    output
}
