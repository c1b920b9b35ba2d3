//! From a line to its cells, and from a cell to its number.

use num_complex::Complex64;

use super::lines::Line;
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Mark(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Separator {
    pub(super) fn split(self, Line { number, text }: &Line) -> Result<Vec<String>> {
        let unquoted = |cell: &str| cell.trim().trim_matches('"').trim().to_owned();
        let mark = match self {
            Self::Spaces => return Ok(text.split_whitespace().map(unquoted).collect()),
            // Setting a parser up takes far longer than a line does, and only quotes need one.
            Self::Mark(mark) if !text.contains('"') => return Ok(text.split(char::from(mark)).map(unquoted).collect()),
            Self::Mark(mark) => mark,
        };
        let mut reader = csv::ReaderBuilder::new().has_headers(false).delimiter(mark).from_reader(text.as_bytes());
        let record = reader.records().next().transpose();
        let record = record.map_err(|cause| Error::from_file(cause).about(format_args!("line {number}")))?;
        Ok(record.iter().flatten().map(unquoted).collect())
    }
}

/// A real number with either decimal mark, or a complex one as `numpy.savetxt` writes it.
pub(super) fn number(cell: &str) -> Option<Complex64> {
    if let Ok(real) = cell.parse::<f64>() {
        return Some(real.into());
    }
    // A real number in brackets may be a spreadsheet's negative one, so only a complex one may have them.
    let bare = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let cell = bare.filter(|bare| bare.ends_with('j')).unwrap_or(cell);
    let is_plain = cell.contains(|each: char| each.is_ascii_digit()) && !cell.contains(char::is_whitespace);
    // A comma at either end separates, and Fortran writes its exponents with a D.
    let cell = (is_plain && cell.trim_matches(',') == cell).then(|| cell.replace(',', ".").replace(['D', 'd'], "e"))?;
    match cell.ends_with(['i', 'j']) {
        true => cell.replace("+-", "-").parse().ok(),
        false => cell.parse::<f64>().ok().map(Complex64::from),
    }
}

/// The words of a line, whatever separates them.
pub(super) fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|each: char| each.is_whitespace() || ",;|\"".contains(each)).filter(|word| !word.is_empty())
}

pub(super) fn holds_only_numbers(line: &str) -> bool {
    words(line).next().is_some() && words(line).all(|word| number(word).is_some())
}

/// Whether a cell is one word that begins as a number does.
pub(super) fn starts_as_number(cell: &str) -> bool {
    let starts_with_digit =
        cell.trim_start_matches(['+', '-', '.', '(']).starts_with(|each: char| each.is_ascii_digit());
    starts_with_digit && !cell.contains(char::is_whitespace)
}

/// Whether a cell stands for a number that is missing.
pub(super) fn is_missing(cell: &str) -> bool {
    cell.starts_with('#') || ["na", "n/a", "null", "none", "-", "?"].contains(&cell.to_lowercase().as_str())
}

/// Whether a cell is like 1,234.
pub(super) fn could_be_thousands(cell: &str) -> bool {
    let are_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    cell.trim_start_matches(['+', '-']).split_once(',').is_some_and(|(whole, rest)| {
        whole.len() <= 3 && !whole.starts_with('0') && rest.len() == 3 && are_digits(whole) && are_digits(rest)
    })
}
