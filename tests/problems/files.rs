//! Files that NumPy and SciPy wrote, by `tests/data/make.py`, and damaged copies of them.

use std::fs;
use std::path::{Path, PathBuf};

use qoc_runtime::ErrorKind::*;
use qoc_runtime::ndarray::{Axis, Ix1, Ix2};
use qoc_runtime::prelude::*;
use qoc_runtime::{Result, io};

use crate::support::{assert_refused, random_array};

fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)
}

fn real() -> Array2<Complex64> {
    array![[1, 0, 2, 0], [0, 0, 0, 3], [4, 0, 0, 0], [0, 5, 0, 6], [0, 0, 0, 0], [7, 0, 0, 8]]
        .mapv(|n: i32| f64::from(n).into())
}

fn signed() -> Array2<Complex64> {
    real() * array![1.0, -1.0, 1.0, -1.0].mapv(Complex64::from)
}

fn complex() -> Array2<Complex64> {
    signed() * Complex64::new(1.0, -0.5)
}

#[test]
fn every_type_order_and_sparse_form_is_read() -> Result<()> {
    let column = complex().select(Axis(1), &[0]);
    for (folder, expected, count) in
        [("real", real(), 8), ("signed", signed(), 19), ("complex", complex(), 15), ("vector", column, 3)]
    {
        let paths: Vec<_> = fs::read_dir(data(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
        assert_eq!(paths.len(), count);
        for path in paths {
            assert_eq!(io::read_state(&path)?.to_array()?, expected, "{}", path.display());
            assert_eq!(io::read_array::<Complex64, Ix2>(&path)?, expected, "{}", path.display());
        }
    }
    Ok(())
}

#[test]
fn what_is_written_is_read_back() -> Result<()> {
    let (folder, array) = (tempfile::tempdir().unwrap(), random_array(1, (3, 5)));
    let path = folder.path().join("array.npy");
    io::write_array(&path, &array.t())?;
    assert_eq!(io::read_array::<Complex64, Ix2>(&path)?, array.t());
    assert_refused(io::read_array::<f64, Ix2>(&path), InvalidArgument, None, "not real");
    assert_refused(io::read_array::<Complex64, Ix1>(&path), Shape, None, "should be 1-dimensional");
    assert_refused(io::read_operator(&path), Shape, None, "array.npy: an operator must be square");
    assert_refused(io::write_array(folder.path().join("no/such.npy"), &array), File, None, "such.npy");
    Ok(())
}

#[test]
fn writers_of_one_file_do_not_disturb_one_another() {
    let folder = tempfile::tempdir().unwrap();
    let path = &folder.path().join("pulse.npy");
    std::thread::scope(|scope| {
        for writer in 1..=4 {
            scope.spawn(move || {
                for _ in 0..10 {
                    io::write_array(path, &vec![writer as f64; 1000 * writer]).unwrap();
                    let read = io::read_array::<f64, Ix1>(path).unwrap();
                    assert!(read.iter().all(|value| 1000.0 * value == read.len() as f64));
                }
            });
        }
    });
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn writing_keeps_links_and_permissions() -> Result<()> {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [link, file, cycle] = ["link.npy", "file.npy", "cycle.npy"].map(|name| folder.path().join(name));
    symlink("file.npy", &link).and_then(|()| symlink("cycle.npy", &cycle)).unwrap();
    io::write_array(&link, &[1.0])?;
    fs::set_permissions(&file, PermissionsExt::from_mode(0o640)).unwrap();
    io::write_array(&link, &[2.0])?;
    assert!(link.is_symlink() && fs::metadata(&file).unwrap().permissions().mode() & 0o777 == 0o640);

    fs::set_permissions(&file, PermissionsExt::from_mode(0o440)).unwrap();
    assert_refused(io::write_array(&link, &[3.0]), File, None, "read-only");
    assert_eq!(io::read_array::<f64, Ix1>(&file)?, array![2.0]);
    assert_refused(io::write_array(&cycle, &[3.0]), File, None, "cycle.npy");
    Ok(())
}

#[test]
fn bad_files_are_named_with_their_fault() {
    for (name, kind, fault) in [
        ("missing.npy", File, ""),
        ("nan.npy", NotFinite, "entry [1, 0] is NaN"),
        ("cube.npy", Shape, "has shape [2, 2, 2]"),
        ("empty.npy", Shape, "a 0 × 3 matrix is empty"),
        ("text.npy", File, "holds text"),
        ("records.npy", File, "holds items of type"),
        ("objects.npy", File, "holds Python objects and not numbers; from QuTiP, save `H.full()`"),
        ("index-outside.npz", Shape, "entry [1, 2] lies outside"),
        ("index-negative.npz", File, "`indices` holds the index -1"),
        ("pointers-fall.npz", File, "`indptr` does not rise"),
        ("pointers-short.npz", File, "`indptr` has 2 items"),
        ("data-short.npz", File, "`indices` has 2 items, but `data` has 1"),
        ("infinite.npz", NotFinite, "entry [1, 1] is inf"),
        ("huge.npz", TooLarge, "a 1099511627776"),
        ("lil.npz", File, "has the unknown sparse format `lil`"),
    ] {
        assert_refused(io::read_state(data("refused").join(name)), kind, None, &format!("{name}: {fault}"));
    }
    assert_refused(io::read_state(data("make.py")), File, None, "neither a .npy file nor");
}

#[test]
fn a_header_that_claims_too_much_is_refused_at_once() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let nested = "(".repeat(60);
    for shape in ["(1000000, 1000000)", "(4294967296, 4294967296)", "(18446744073709551615, 2, 0)", "(-1,)", &nested] {
        let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}}}\n");
        fs::write(&file, [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), &[0; 64]].concat())
            .unwrap();
        assert!(io::read_state(&file).is_err(), "{shape}");
    }
    fs::write(&file, b"\x93NUMPY\x02\x00\xff\xff\xff\xff{").unwrap();
    assert_refused(io::read_state(&file), File, None, "claims a header of 4294967295 bytes");
}

#[test]
fn a_cut_file_is_refused_and_a_changed_archive_is_never_misread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let read = |bytes: &[u8]| {
        fs::write(&file, bytes).unwrap();
        io::read_state(&file).and_then(|state| state.to_array())
    };
    for (name, expected) in [
        ("complex/c16-little-c.npy", None),
        ("complex/bsr-3x2.npz", Some(complex())),
        ("signed/dia.npz", Some(signed())),
    ] {
        let whole = fs::read(data(name)).unwrap();
        for position in 0..whole.len() {
            assert_refused(read(&whole[..position]), File, None, &file.path().display().to_string());
            let mut changed = whole.clone();
            changed[position] ^= 0x04;
            // A plain file has no checksum, so all that can be asked of it is not to panic.
            if let (Ok(found), Some(expected)) = (read(&changed), &expected) {
                assert_eq!(&found, expected, "{name} at byte {position}");
            }
        }
    }
}
