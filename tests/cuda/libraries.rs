//! Which NVRTC and cuBLAS are loaded, and what is said if one is missing.
//!
//! A library cannot be unloaded, so each machine is a new process of this program.

use std::path::{Path, PathBuf};
use std::process::Command;

use qoc_runtime::prelude::*;
use tempfile::TempDir;

use crate::GPU;
use crate::stand_in::{self, DRIVER, toolkit};
use crate::support::{assert_close, models};

const THIS: &str = "libraries::a_machine_has_only_what_its_environment_gives_it";

/// As a child, it prints the outcome of a gradient, and the files that it has loaded.
#[test]
fn a_machine_has_only_what_its_environment_gives_it() {
    let Ok(algorithm) = std::env::var("QOC_CHILD_ALGORITHM") else {
        let printed = Machine::new(13).set("QOC_CHILD_DRIVER", "none").run();
        return expect_unless_installed("libcuda.so.1", &printed, "no NVIDIA driver was found; install one");
    };
    let _driver = std::env::var_os("QOC_CHILD_DRIVER").is_none().then(|| stand_in::load(DRIVER));
    let model = models::chain(2, 3, true).unwrap();
    match model.problem().algorithm(algorithm.parse().unwrap()).device(GPU).gradient(&model.controls) {
        Ok(found) => {
            assert_close(found.cost(), model.problem().value(&model.controls).unwrap(), 1e-13);
            println!("it agrees with the CPU");
        }
        Err(error) => println!("{:?}: {error}", error.kind()),
    }
    println!("{}", std::fs::read_to_string("/proc/self/maps").unwrap());
}

struct Machine {
    root: TempDir,
    child: Command,
}

impl Machine {
    /// It has a driver for this major version, and no library path.
    fn new(driver: u32) -> Self {
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", THIS, "--nocapture"]).env_clear().env("QOC_CHILD_ALGORITHM", "polynomial");
        child.env("STAND_IN_VERSION", (1000 * driver).to_string());
        stand_in::build();
        Self { root: tempfile::tempdir().unwrap(), child }
    }

    fn set(mut self, name: &str, value: impl AsRef<std::ffi::OsStr>) -> Self {
        self.child.env(name, value);
        self
    }

    /// Sets a variable to a folder of the machine's.
    fn point(self, name: &str, folder: &str) -> Self {
        let path = self.root.path().join(folder);
        self.set(name, path)
    }

    /// Makes a file, which is a copy of the stand-in of that name if there is one.
    fn with_file(self, path: &str) -> Self {
        let path = self.root.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, std::fs::read(stand_in::build().join(path.file_name().unwrap())).unwrap_or_default())
            .unwrap();
        self
    }

    fn with_toolkit(self, major: u32, folder: &str) -> Self {
        toolkit(major).iter().fold(self, |machine, file| machine.with_file(&format!("{folder}/{file}")))
    }

    /// What the child printed, with `~` for the machine's own folder.
    fn run(mut self) -> String {
        let output = self.child.output().unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(printed.contains("1 passed"), "{output:?}");
        printed.replace(self.root.path().canonicalize().unwrap().to_str().unwrap(), "~")
    }
}

/// A library that this computer really has would be found too.
#[track_caller]
fn expect_unless_installed(file: &str, printed: &str, words: &str) {
    let is_on_path = Command::new("/sbin/ldconfig").arg("-p").output();
    let is_on_path = is_on_path.is_ok_and(|list| String::from_utf8_lossy(&list.stdout).contains(file));
    if is_on_path || Path::new("/usr/local/cuda").exists() {
        eprintln!("not tested, since this computer has CUDA: {words}");
    } else {
        assert!(printed.contains(words), "`{words}` is not in: {printed}");
    }
}

#[track_caller]
fn assert_loads(machine: Machine, major: u32, [nvrtc_folder, cublas_folder]: [&str; 2]) {
    let (printed, [builtins, nvrtc, cublas]) = (machine.run(), toolkit(major));
    for (folder, file) in [(nvrtc_folder, &builtins), (nvrtc_folder, &nvrtc), (cublas_folder, &cublas)] {
        expect_unless_installed("libnvrtc", &printed, &format!("~/{folder}/{file}"));
    }
    expect_unless_installed("libnvrtc", &printed, "it agrees with the CPU");
}

#[test]
fn with_both_versions_installed_the_driver_decides() {
    for (driver, expected) in [(12, 12), (13, 13), (14, 13)] {
        let both = Machine::new(driver).with_toolkit(12, "lib").with_toolkit(13, "lib").point("LD_LIBRARY_PATH", "lib");
        assert_loads(both, expected, ["lib"; 2]);
    }
    assert_loads(Machine::new(13).with_toolkit(12, "lib").point("LD_LIBRARY_PATH", "lib"), 12, ["lib"; 2]);
}

#[test]
fn a_toolkit_a_conda_environment_and_wheels_need_no_library_path() {
    assert_loads(Machine::new(13).with_toolkit(13, "cuda/lib64").point("CUDA_HOME", "cuda"), 13, ["cuda/lib64"; 2]);
    let conda = Machine::new(12).with_toolkit(12, "conda/lib").with_file("conda/conda-meta/history");
    assert_loads(conda.point("CONDA_PREFIX", "conda"), 12, ["conda/lib"; 2]);

    let [nvrtc, cublas, both] =
        ["cuda_nvrtc", "cublas", "cu13"].map(|wheel| format!("venv/lib/python3.12/site-packages/nvidia/{wheel}/lib"));
    let wheels = |driver| {
        let machine = toolkit(12)
            .into_iter()
            .zip([&nvrtc, &nvrtc, &cublas])
            .fold(Machine::new(driver), |machine, (file, folder)| machine.with_file(&format!("{folder}/{file}")));
        machine.with_toolkit(13, &both).with_file("venv/bin/python3")
    };
    assert_loads(wheels(12).point("VIRTUAL_ENV", "venv"), 12, [&nvrtc, &cublas]);
    assert_loads(wheels(13).point("PATH", "venv/bin"), 13, [&both; 2].map(String::as_str));

    // An interpreter that is started by its path shows its environment, as in a notebook.
    let mut notebook = wheels(13);
    std::os::unix::process::CommandExt::arg0(&mut notebook.child, notebook.root.path().join("venv/bin/python3"));
    assert_loads(notebook, 13, [&both; 2].map(String::as_str));
}

#[test]
fn what_is_missing_is_named_with_where_it_was_looked_for() {
    let too_new = Machine::new(12).with_toolkit(13, "cuda/lib64").point("CUDA_HOME", "cuda").run();
    for words in [
        "Device: cuBLAS was not found in a version that suits this driver and GPU; run `pip install nvidia-cublas-cu12`",
        "the search was for libcublas.so.12 in the library path, ~/cuda, /usr/local/cuda",
    ] {
        expect_unless_installed("libcublas", &too_new, words);
    }

    let damaged = Machine::new(13).with_file("cuda/lib/libcublas.so.13").point("CUDA_HOME", "cuda");
    std::fs::write(damaged.root.path().join("cuda/lib/libnvrtc.so.12"), "half of a download").unwrap();
    let damaged = damaged.run();
    for words in ["NVRTC was not found", "libnvrtc.so.13 or libnvrtc.so.12", "~/cuda/lib/libnvrtc.so.12 did not load: "]
    {
        expect_unless_installed("libnvrtc", &damaged, words);
    }

    assert!(Machine::new(11).run().contains("supports only CUDA 11; update it"));
    assert!(
        Machine::new(13).set("STAND_IN_DEVICES", "0").run().contains("no device `cuda:0`, since the driver shows 0")
    );
}

/// `QOC_CUDA_WHEELS` is a Python environment that has NVIDIA's wheels for both versions. `.ci/run` makes one.
#[test]
#[ignore = "it needs NVIDIA's wheels"]
fn the_real_wheels_compile_the_kernels_with_no_library_path() {
    let environment = PathBuf::from(std::env::var_os("QOC_CUDA_WHEELS").expect("QOC_CUDA_WHEELS is set"));
    for major in [12, 13] {
        // The real cuBLAS loads, but could not compute on the stand-in. A small system does not call it.
        let machine = Machine::new(major).set("VIRTUAL_ENV", &environment).set("QOC_CHILD_ALGORITHM", "auto");
        let printed = machine.run();
        assert!(printed.contains("it agrees with the CPU"), "{printed}");
        for name in ["nvrtc", "nvrtc-builtins", "cublas", "cublasLt"] {
            let file = format!("/lib{name}.so.{major}");
            let is_from_wheel = |line: &str| line.contains("site-packages/nvidia/") && line.contains(&file);
            assert!(printed.lines().any(is_from_wheel), "{file} is not in: {printed}");
        }
    }
}
