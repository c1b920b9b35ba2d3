//! On macOS, this crate's own library must link even when it is only a dependency of someone's step.

fn main() {
    pyo3_build_config::add_extension_module_link_args();
}
