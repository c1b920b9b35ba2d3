//! Where NVRTC and cuBLAS may be, and what their files are called.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// The major versions of CUDA that are supported.
pub(super) const OLDEST: i32 = 12;
const NEWEST: i32 = 13;

/// CUDA 13 has no code for GPUs before this compute capability, though its driver still runs them.
const OLDEST_GPU_OF_13: i32 = 75;

/// The major versions that suit a driver and a GPU, the newest first.
pub(super) fn suitable_versions(driver: i32, capability: i32) -> Vec<i32> {
    let newest = if capability < OLDEST_GPU_OF_13 { OLDEST } else { driver.min(NEWEST) };
    (OLDEST..=newest).rev().collect()
}

#[derive(Clone, Copy)]
pub(super) enum LibraryName {
    Nvrtc,
    /// NVRTC opens this by name, and it has NVRTC's minor version too.
    NvrtcBuiltins(i32),
    Cublas,
    /// cuBLAS depends on this.
    CublasLt,
}

impl LibraryName {
    pub(super) fn file(self, major: i32, is_windows: bool) -> String {
        match (self, is_windows) {
            (Self::Nvrtc, true) => format!("nvrtc64_{major}0_0.dll"),
            (Self::Nvrtc, false) => format!("libnvrtc.so.{major}"),
            (Self::NvrtcBuiltins(minor), true) => format!("nvrtc-builtins64_{major}{minor}.dll"),
            (Self::NvrtcBuiltins(minor), false) => format!("libnvrtc-builtins.so.{major}.{minor}"),
            (Self::Cublas, true) => format!("cublas64_{major}.dll"),
            (Self::Cublas, false) => format!("libcublas.so.{major}"),
            (Self::CublasLt, true) => format!("cublasLt64_{major}.dll"),
            (Self::CublasLt, false) => format!("libcublasLt.so.{major}"),
        }
    }
}

/// The installations to look in, beside the system's library path.
pub(super) struct Installations {
    /// CUDA toolkits, conda environments, and the folders `nvidia` that pip's wheels make.
    pub(super) roots: Vec<PathBuf>,
}

impl Installations {
    pub(super) fn of_this_process() -> Self {
        Self::new(|name| std::env::var_os(name), std::env::args_os().next().map(PathBuf::from))
    }

    /// `program` is the name that the process was started by. For Python, it shows the environment even if that has not
    /// been activated.
    fn new(variable: impl Fn(&str) -> Option<OsString>, program: Option<PathBuf>) -> Self {
        let paths = |name| variable(name).map_or(Vec::new(), |list| std::env::split_paths(&list).collect());
        // A relative path would load whatever is in the current folder.
        let absolute = |name| paths(name).into_iter().filter(|path: &PathBuf| path.is_absolute());
        let has_python = |folder: &PathBuf| ["python3", "python.exe"].iter().any(|name| folder.join(name).exists());
        let own_folder = program
            .filter(|program| program.components().count() > 1)
            .and_then(|program| Some(std::path::absolute(program).ok()?.parent()?.to_owned()).filter(has_python));
        // On Windows, an interpreter may be in its environment's own folder.
        let of_interpreter = |folder: PathBuf| folder.ancestors().take(2).map(Path::to_owned).collect::<Vec<_>>();
        let environments = (own_folder.into_iter().flat_map(of_interpreter))
            .chain(absolute("VIRTUAL_ENV"))
            .chain(absolute("CONDA_PREFIX"))
            .chain(absolute("PATH").find(has_python).into_iter().flat_map(of_interpreter))
            .chain(absolute("HOME").map(|home| home.join(".local")))
            .chain(cfg!(unix).then(|| PathBuf::from("/usr/local")));

        let mut roots: Vec<_> = absolute("CUDA_HOME").chain(absolute("CUDA_PATH")).collect();
        roots.extend(absolute("PYTHONPATH").map(|packages| packages.join("nvidia")).filter(|root| root.is_dir()));
        for environment in environments {
            roots.extend(wheels_in(&environment));
            roots.extend(environment.join("conda-meta").is_dir().then_some(environment));
        }
        roots.extend(cfg!(unix).then(|| PathBuf::from("/usr/local/cuda")));
        let mut seen = std::collections::HashSet::new();
        roots.retain(|root| seen.insert(root.clone()));
        Self { roots }
    }

    /// The copies of a file that exist, in order of preference.
    pub(super) fn find(&self, file: &str, major: i32) -> impl Iterator<Item = PathBuf> {
        let parts = ["", "Library", "cuda_nvrtc", "cublas"].map(String::from).into_iter().chain([format!("cu{major}")]);
        let parts = self.roots.iter().flat_map(move |root| parts.clone().map(move |part| root.join(part)));
        let folders = parts.flat_map(|part| ["lib64", "lib", "bin", "bin/x64", "bin/x86_64"].map(|end| part.join(end)));
        folders.map(move |folder| folder.join(file)).filter(|path| path.is_file())
    }
}

/// The folders of NVIDIA's wheels in a Python environment.
fn wheels_in(environment: &Path) -> Vec<PathBuf> {
    let entries = ["lib", "lib64"].into_iter().flat_map(|name| environment.join(name).read_dir()).flatten().flatten();
    let versions = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with("python"));
    let libraries = versions.map(|entry| entry.path()).chain([environment.join("Lib")]);
    let packages = libraries.flat_map(|library| ["site-packages", "dist-packages"].map(|name| library.join(name)));
    let mut found: Vec<_> = packages.map(|packages| packages.join("nvidia")).filter(|root| root.is_dir()).collect();
    found.sort();
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_suit_the_driver_and_the_gpu() {
        let machines = [(12, 80), (13, 80), (14, 120), (13, 70)];
        let expected: [&[i32]; 4] = [&[12], &[13, 12], &[13, 12], &[12]];
        assert_eq!(machines.map(|(driver, capability)| suitable_versions(driver, capability)), expected);
    }

    #[test]
    fn the_files_of_windows_are_found() {
        let root = tempfile::tempdir().unwrap();
        let files = [
            (LibraryName::Nvrtc, 12, "venv/Lib/site-packages/nvidia/cuda_nvrtc/bin/nvrtc64_120_0.dll"),
            (LibraryName::NvrtcBuiltins(9), 12, "toolkit/bin/nvrtc-builtins64_129.dll"),
            (LibraryName::Nvrtc, 13, "venv/Lib/site-packages/nvidia/cu13/bin/x86_64/nvrtc64_130_0.dll"),
            (LibraryName::Cublas, 12, "conda/Library/bin/cublas64_12.dll"),
            (LibraryName::CublasLt, 13, "toolkit/bin/x64/cublasLt64_13.dll"),
        ];
        for file in files.iter().map(|file| file.2).chain(["venv/Scripts/python.exe", "conda/conda-meta/history"]) {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, "").unwrap();
        }
        let variable = |name: &str| match name {
            "CUDA_PATH" => Some(root.path().join("toolkit").into()),
            "CONDA_PREFIX" => Some(root.path().join("conda").into()),
            _ => None,
        };
        let installations = Installations::new(variable, Some(root.path().join("venv/Scripts/python.exe")));
        for (name, major, file) in files {
            assert_eq!(installations.find(&name.file(major, true), major).next(), Some(root.path().join(file)));
        }
    }
}
