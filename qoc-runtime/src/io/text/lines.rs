//! From the bytes of a text file to its lines, without their comments.

use crate::error::{Result, ensure};

/// What a spreadsheet puts in a cell that it cannot compute. These are no comments, and their rows must not be dropped.
const SPREADSHEET_ERRORS: [&str; 8] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#WERT!"];

pub(super) struct Line {
    /// Counting from 1, as an editor does.
    pub(super) number: usize,
    pub(super) text: String,
}

/// The lines that hold anything but a comment.
pub(super) fn lines(bytes: &[u8]) -> Result<Vec<Line>> {
    let text = decode(bytes).replace("\r\n", "\n");
    ensure!(!text.contains('\0'), File, "is neither a .npy file nor a .npz archive, and is not text");
    let plain = |character: char| match character {
        '\u{2212}' | '\u{2013}' => Some('-'),
        '\u{a0}' | '\u{202f}' => Some(' '),
        '\u{feff}' | '\u{200b}' | '\u{1a}' => None,
        other => Some(other),
    };
    let lines = (1..).zip(text.split(['\n', '\r']));
    let lines = lines.map(|(number, line)| (number, line.chars().filter_map(plain).collect::<String>()));
    let lines = lines.map(|(number, line)| Line { number, text: without_comment(&line).to_owned() });
    Ok(lines.filter(|line| !line.text.trim().is_empty()).collect())
}

/// Takes UTF-16 after its byte-order mark, and otherwise UTF-8, or else Latin-1 for the sake of the labels.
fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] => wide(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), str::to_owned),
    }
}

fn without_comment(line: &str) -> &str {
    if ["%", "//"].iter().any(|mark| line.trim_start().starts_with(mark)) {
        return "";
    }
    let is_comment = |&at: &usize| !SPREADSHEET_ERRORS.iter().any(|error| line[at..].starts_with(error));
    &line[..line.match_indices('#').map(|found| found.0).find(is_comment).unwrap_or(line.len())]
}
