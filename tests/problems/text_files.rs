//! Tables of numbers as text. Each spelling gives the numbers of the same `.npy` file, or an error with the line.

use std::fs;

use qoc_runtime::ErrorKind::*;
use qoc_runtime::ndarray::{Array, Dimension};
use qoc_runtime::prelude::*;
use qoc_runtime::{Result, io};

use crate::support::{assert_refused, cases, random_array};

fn data(name: &str) -> String {
    format!("{}/tests/data/tables/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn read<T: io::Element, D: Dimension>(bytes: impl AsRef<[u8]>) -> Result<Array<T, D>> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("table.csv"), bytes).unwrap();
    io::read_array(folder.path().join("table.csv"))
}

const SPELLINGS: &[&str] = &[
    "0.5,-1.25\n0,0.003\n12,7.5\n",
    "0.5, -1.25\n0, 3e-3\n+12, 7.5",
    "# made by hand\n0.5 -1.25 # first\n\n0\t 0.003\n  12   7.5\n% the end\n",
    "Calibration of 3 May\n\nI (MHz),Q (MHz)\n0.5,-1.25\n0,0.003\n12,7.5\n,\n,\n\n",
    "\u{feff}0.5,-1.25\r\n0,0.003\r\n12,7.5\r\n",
    "0.5,-1.25\r0,0.003\r12,7.5\r",
    "sep=;\nPulse, smoothed;\nI;Q\n0,5;-1,25\n0;0,003\n12;7,5\n;\n",
    "0.5;-1.25;\n0;0.003;\n12;7.5;\n",
    "drive 0\tdrive 1\n0,5\t-1,25\n0\t3,0E-03\n12\t7,5\n",
    "0,5 -1,25\n0 0,003\n12 7,5\n",
    "\"I, real\",\"Q\"\n\"0,5\",\"-1,25\"\n\"0\",\"0,003\"\n12,\"7,5\"\n",
    ",0,1\n0,0.5,-1.25\n1,0.0,0.003\n2,12.0,7.5\n",
    "\"\",\"x\",\"y\"\n\"1\",0.5,-1.25\n\"2\",0,0.003\n\"3\",12,7.5\n",
    ",x,y\n,0.5,\u{2212}1.25\n,0,3.0D-03\n,12\u{a0},7.5\n",
];

#[test]
fn every_spelling_gives_the_numbers_of_the_npy_file() -> Result<()> {
    let expected: Array2<f64> = io::read_array(data("pulse.npy"))?;
    for text in SPELLINGS {
        assert_eq!(read(text).map_err(|error| error.to_string()), Ok(expected.clone()), "{text:?}");
    }
    let wide = format!("\u{feff}{}", SPELLINGS[8]);
    assert_eq!(read::<f64, _>(wide.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())?, expected);
    assert_eq!(read::<f64, _>([b"\xb5s,\xb0\n", SPELLINGS[0].as_bytes()].concat())?, expected);
    for name in ["savetxt.txt", "savetxt-header.csv", "savetxt-complex.txt", "savez.npz", "savez-compressed.npz"] {
        assert_eq!(io::read_array::<f64, _>(data(name))?, expected, "{name}");
    }
    Ok(())
}

#[test]
fn a_vector_is_a_row_or_a_column() -> Result<()> {
    for text in ["0\n0.5\n1.5", "0,0.5,1.5", "0 0.5 1.5", "time\n0\n0,5\n1,5", "0,0\n0,5\n1,5", "0;0,5;1,5"] {
        assert_eq!(read::<f64, _>(text)?, array![0.0, 0.5, 1.5], "{text:?}");
    }
    assert_eq!(read::<f64, _>("u\n0,5\n1,5")?, array![[0.5], [1.5]]);
    assert_eq!(read::<f64, _>("0,5\n1,05")?, array![[0.5], [1.05]]);
    assert_eq!(read::<f64, _>("u,v\n0,5\n1,5")?, array![[0.0, 5.0], [1.0, 5.0]]);
    Ok(())
}

#[test]
fn our_own_pulse_reads_back() -> Result<()> {
    let (times, pulse) = (Times::uniform(2.0, 5)?, random_array(1, (5, 2)));
    assert_eq!(read::<Complex64, _>(Chart::pulse(&times, &pulse)?.to_csv())?, pulse);
    let real = pulse.mapv(|z| z.re * 1e-9);
    assert_eq!(read::<f64, _>(Chart::pulse(&times, &real)?.to_csv())?, real);
    Ok(())
}

#[test]
fn what_is_ambiguous_or_ragged_is_refused_with_its_line() {
    for (text, kind, words) in [
        ("1.0,2\n\n3.0\n", Shape, "line 3 has 1 columns, but line 1 has 2"),
        ("1.0,2,3\n4,,6\n", File, "line 2: column 2 is empty"),
        ("1\t2\t3\n4\t\t6\n", File, "line 2: column 2 is empty"),
        ("# pulse\n1,5\n2,5\n", File, "line 2: `1,5` is either two numbers or one with a decimal comma"),
        ("1,234\t2\n3\t4\n", File, "line 1: the comma in `1,234` is either"),
        ("1,5;2\n3;4.5\n", File, "line 1 has a comma in `1,5`, and line 2 has a point in `4.5`"),
        ("1.O,2.0\n3.0,4.0\n", File, "line 1: `1.O` is not a number"),
        ("0.1;0.2;start\n0.3;0.4\n", File, "line 1: `start` is not a number"),
        ("(0.5),2.5\n0.3,0.4\n", File, "line 1: `(0.5)` is not a number"),
        ("u,note\n0.5,ok\n", File, "line 2 has `ok`, so remove any column of text"),
        ("NA\n1.5\n", File, "line 1: `NA` is not a number"),
        ("1.5\n#N/A\n2.5\n", File, "line 2: `#N/A` is not a number"),
        ("1.5;2\nTotal;2\n", File, "line 2: `Total` is not a number"),
        ("1.5 2\nnan 2\n", NotFinite, "line 2: column 1 is nan"),
        ("time,u\n", File, "has no line of numbers"),
        ("", File, "has no line of numbers"),
        ("\0\x01", File, "is not text"),
    ] {
        assert_refused(read::<f64, qoc_runtime::ndarray::Ix2>(text), kind, None, words);
    }
    assert_refused(io::read_state(data("several.npz")), File, None, "holds the 2 arrays `times`, `controls`");
}

/// Whatever is done to a table, the reader does not panic. A stray letter among the numbers is always refused.
#[test]
fn damaged_tables_never_panic() {
    const WORDS: [&str; 18] =
        [",", ";", "\t", " ", "\n", "\r", "\"", "#", ".", "-", "e999", "j", "(", "nan", "\u{feff}", "é", "0", "time"];
    let mut accepted = 0;
    for seed in 0..cases(3000) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut bytes = rng.choice(SPELLINGS).unwrap().as_bytes().to_vec();
        for _ in 0..rng.usize(1..5) {
            let at = rng.usize(..=bytes.len());
            bytes.splice(at..bytes.len().min(at + rng.usize(..4)), rng.choice(WORDS).unwrap().bytes());
        }
        if let Ok(table) = read::<Complex64, qoc_runtime::ndarray::IxDyn>(&bytes) {
            assert!(!table.is_empty() && table.iter().all(|value| value.is_finite()), "seed {seed}");
            accepted += 1;
        }
        let mut slip = SPELLINGS[0].to_owned();
        slip.insert(rng.usize(..slip.len()), rng.choice(['x', 'O', 'l']).unwrap());
        assert!(read::<f64, qoc_runtime::ndarray::Ix2>(&slip).is_err(), "{slip:?}");
    }
    assert!(accepted > 100, "nearly every table was refused, so little was tested");
}
