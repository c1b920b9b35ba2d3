//! `#[derive(Parameters)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Error, Member, parse_quote};

use crate::emit::key;
use crate::ir::Key;
use crate::names::{generated, runtime};

pub(crate) fn parameters(item: TokenStream) -> syn::Result<TokenStream> {
    let DeriveInput { ident: name, mut generics, data, .. } = syn::parse2(item)?;
    let Data::Struct(data) = data else {
        return Err(Error::new_spanned(
            name,
            "only a struct can derive `Parameters`; pass a choice as a constant argument",
        ));
    };
    generics.type_params_mut().for_each(|parameter| parameter.bounds.push(parse_quote!(__qoc::Parameters)));
    let (mut visits, mut additions, mut keys) = (Vec::new(), Vec::new(), Vec::new());
    for (position, (field, member)) in data.fields.iter().zip(data.fields.members()).enumerate() {
        let path = match &member {
            Member::Named(name) => {
                let name = name.unraw().to_string();
                quote!(__qoc::Path::Field(__path, #name))
            }
            Member::Unnamed(position) => quote!(__qoc::Path::Member(__path, #position)),
        };
        let (ty, at) = (&field.ty, generated(field.ty.span()));
        let parameters = quote_spanned!(at=> <#ty as __qoc::Parameters>);
        visits.push(quote!(#parameters::visit(&mut self.#member, &#path, __visitor);));
        additions.push(quote!(#parameters::accumulate(&mut self.#member, __parts[#position].take());));
        keys.push(key(&Key::of(&member), 0));
    }
    let check = quote_spanned!(generated(name.span())=> __qoc::Struct::<Self>::TYPE.refuse_deref(););
    let (runtime, (parameters, arguments, where_clause)) = (runtime(), generics.split_for_impl());
    Ok(quote! {
        #[allow(unused)]
        const _: () = {
            use #runtime::__private as __qoc;
            use __qoc::methods::*;

            #[automatically_derived]
            impl #parameters __qoc::Parameters for #name #arguments #where_clause {
                fn visit(&mut self, __path: &__qoc::Path<'_>, __visitor: __qoc::Visitor<'_>) {
                    #(#visits)*
                }

                fn accumulate(&mut self, __cotangent: __qoc::Cotangent) {
                    #check
                    let mut __parts = __cotangent.scatter([#(#keys),*]);
                    #(#additions)*
                }
            }

            #[automatically_derived]
            impl #parameters __qoc::Owned for #name #arguments #where_clause {}
        };
    })
}
