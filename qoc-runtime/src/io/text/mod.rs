//! Tables of numbers as text, as NumPy, spreadsheets and people write them.
//!
//! `lines` decodes the file and drops its comments, `cells` splits a line and reads its numbers, and this file finds the
//! separator and the header. Where two readings would give different numbers, it is an error.

mod cells;
mod lines;

use ndarray::{Array2, s};
use num_complex::Complex64;

use self::cells::{Separator, could_be_thousands, is_missing, number, starts_as_number, words};
use self::lines::{Line, lines};
use crate::error::{Error, Result, ensure, error};

/// A line, split into its cells.
#[derive(Clone)]
struct Row {
    line: usize,
    cells: Vec<String>,
}

/// Reads a table. A caller that wants a vector says so, which can settle what a comma means.
pub(super) fn read(bytes: &[u8], wants_vector: bool) -> Result<Array2<Complex64>> {
    let lines = lines(bytes)?;
    let numeric: Vec<_> = lines.iter().filter(|line| cells::holds_only_numbers(&line.text)).collect();
    if numeric.is_empty() {
        return Err(no_line_of_numbers(&lines));
    }
    let has = |mark: char| numeric.iter().any(|line| line.text.trim().contains(mark));
    // Tabs and spaces may be mixed to line the columns up.
    let is_aligned = numeric.iter().any(|line| line.text.split('\t').any(|cell| cell.trim().contains(' ')));
    let separator = match [';', '|', '\t'].into_iter().find(|&mark| has(mark)) {
        Some('\t') if is_aligned => Separator::Spaces,
        Some(mark) => Separator::Mark(mark as u8),
        None if has(',') => return read_with_commas(&lines, &numeric, wants_vector),
        None => Separator::Spaces,
    };
    Table::new(&lines, separator)?.numbers()
}

/// The usual cause in a table is a column of text, so this points to the first word that is beside a number.
fn no_line_of_numbers(lines: &[Line]) -> Error {
    let error = error!(File, "is neither a .npy file nor a .npz archive, and has no line of numbers");
    let mixed = lines.iter().filter(|line| words(&line.text).any(|word| number(word).is_some()));
    let mut culprits =
        mixed.filter_map(|line| Some((line.number, words(&line.text).find(|word| number(word).is_none())?)));
    match culprits.next() {
        Some((line, word)) => error.advising(format_args!("line {line} has `{word}`, so remove any column of text")),
        None => error,
    }
}

/// Reads a table whose commas either separate its columns or are its decimal marks.
fn read_with_commas(lines: &[Line], numeric: &[&Line], wants_vector: bool) -> Result<Array2<Complex64>> {
    let read = |separator| Table::new(lines, separator).and_then(|table| Ok((table.numbers()?, table.header)));
    // Nobody writes a number in a column of its own as 05.
    let is_fraction = |cell: &str| matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]);
    let has_fractions = numeric.iter().any(|line| line.text.split(',').skip(1).any(is_fraction));
    match (read(Separator::Mark(b',')), read(Separator::Spaces)) {
        (Ok((columns, header)), Ok((decimals, _))) if columns != decimals => {
            let labels = header.map_or(0, |header| header.cells.len());
            if has_fractions || (wants_vector && columns.nrows() > 1) || labels == 1 {
                return Ok(decimals);
            }
            let Line { number, text } = numeric[0];
            ensure!(
                labels == columns.ncols() || wants_vector,
                File,
                "line {number}: `{}` is either two numbers or one with a decimal comma; add a header row that names the \
                 columns, or use decimal points",
                text.trim()
            );
            Ok(columns)
        }
        (Ok((numbers, _)), _) | (_, Ok((numbers, _))) => Ok(numbers),
        (_, Err(error)) if has_fractions && numeric.iter().any(|line| line.text.trim().contains(' ')) => Err(error),
        (Err(error), _) => Err(error),
    }
}

struct Table {
    /// The last line before the numbers.
    header: Option<Row>,
    rows: Vec<Row>,
    separator: Separator,
}

impl Table {
    fn new(lines: &[Line], separator: Separator) -> Result<Self> {
        let split = |line: &Line| Ok(Row { line: line.number, cells: separator.split(line)? });
        let mut rows = lines.iter().map(split).collect::<Result<Vec<_>>>()?;
        // A spreadsheet pads its rows, and may leave the first columns empty.
        for row in &mut rows {
            while row.cells.pop_if(|cell| cell.is_empty()).is_some() {}
        }
        rows.retain(|row| !row.cells.is_empty());
        let is_data = |row: &Row| row.cells.iter().all(|cell| cell.is_empty() || number(cell).is_some());
        let first = rows.iter().position(is_data).unwrap_or_else(|| rows.len().saturating_sub(1));
        let mut preamble: Vec<_> = rows.drain(..first).collect();
        let margin = rows.iter().map(|row| row.cells.iter().take_while(|cell| cell.is_empty()).count()).min();
        for row in rows.iter_mut().chain(&mut preamble) {
            let empty = row.cells.iter().take_while(|cell| cell.is_empty()).count();
            row.cells.drain(..empty.min(margin.unwrap_or(0)));
        }
        let mut table = Self { header: preamble.last().cloned(), rows, separator };
        table.drop_index();

        // A first row with a slip or a note in it must not pass for a header.
        let width = table.rows.first().map_or(0, |row| row.cells.len());
        for Row { line, cells } in &preamble {
            let is_number = |cell: &String| number(cell).is_some();
            let has_slip = cells.len() == width && cells.iter().any(|cell| starts_as_number(cell) || is_missing(cell));
            let has_note = cells.len() > width && cells[..width].iter().all(is_number);
            ensure!(
                !has_slip && !has_note,
                File,
                "line {line}: `{}` is not a number; start a title, a header or a note with #",
                cells.iter().find(|cell| !cell.is_empty() && !is_number(cell)).unwrap_or(&cells[0])
            );
        }
        Ok(table)
    }

    /// Drops a first column that counts the rows and has an empty heading, as pandas and R write it.
    fn drop_index(&mut self) {
        let has_no_heading = |row: &Row| row.cells.len() > 1 && row.cells[0].is_empty();
        let is_header_first = self.header.is_none() && self.rows.first().is_some_and(has_no_heading);
        let rows = &self.rows[usize::from(is_header_first)..];
        let counts_from = |first: usize| (first..).zip(rows).all(|(k, row)| row.cells[0].parse() == Ok(k));
        if (is_header_first || self.header.as_ref().is_some_and(has_no_heading)) && (counts_from(0) || counts_from(1)) {
            if is_header_first {
                self.header = Some(self.rows.remove(0));
            }
            self.rows.iter_mut().chain(&mut self.header).for_each(|row| drop(row.cells.remove(0)));
        }
    }

    fn numbers(&self) -> Result<Array2<Complex64>> {
        let first = self.rows.first().ok_or_else(|| error!(File, "has no line of numbers"))?;
        let (width, mut numbers) = (first.cells.len(), Vec::new());
        for Row { line, cells } in &self.rows {
            for (column, cell) in (1..).zip(cells) {
                ensure!(!cell.is_empty(), File, "line {line}: column {column} is empty");
                let value = number(cell).ok_or_else(|| error!(File, "line {line}: `{cell}` is not a number"))?;
                ensure!(value.is_finite(), NotFinite, "line {line}: column {column} is {cell}");
                numbers.push(value);
            }
            let (count, earlier) = (cells.len(), first.line);
            ensure!(count == width, Shape, "line {line} has {count} columns, but line {earlier} has {width}");
        }
        self.check_decimal_marks()?;
        let table = Array2::from_shape_vec((self.rows.len(), width), numbers).expect("every row has this width");
        Ok(self.header.as_ref().and_then(|header| pulse_in(&header.cells, &table)).unwrap_or(table))
    }

    /// Refuses commas that may separate thousands.
    fn check_decimal_marks(&self) -> Result<()> {
        let with = |mark: char| {
            let cells = self.rows.iter().flat_map(|row| row.cells.iter().map(|cell| (row.line, cell)));
            cells.filter(move |(_, cell)| cell.contains(mark))
        };
        let Some((line, cell)) = with(',').next() else { return Ok(()) };
        if let Some((other_line, other)) = with('.').next() {
            return Err(error!(
                File,
                "line {line} has a comma in `{cell}`, and line {other_line} has a point in `{other}`; use one decimal \
                 mark, and no mark for thousands"
            ));
        }
        ensure!(
            self.separator == Separator::Mark(b';') || !with(',').all(|(_, cell)| could_be_thousands(cell)),
            File,
            "line {line}: the comma in `{cell}` is either a decimal mark or one for thousands; use decimal points"
        );
        Ok(())
    }
}

/// The amplitudes without the times, if the header is the one that `Chart::pulse` gives a table.
fn pulse_in(header: &[String], table: &Array2<Complex64>) -> Option<Array2<Complex64>> {
    let (time, labels) = header.split_first()?;
    let is_pulse = time == "time" && !labels.is_empty() && header.len() == table.ncols();
    let all_are = |label: fn(usize) -> String| is_pulse && labels.iter().enumerate().all(|(k, own)| *own == label(k));
    if all_are(|k| format!("control {k}")) {
        return Some(table.slice(s![.., 1..]).to_owned());
    }
    let is_complex = all_are(|k| format!("{} control {}", ["Re", "Im"][k % 2], k / 2)) && labels.len() % 2 == 0;
    is_complex.then(|| &table.slice(s![.., 1..;2]) + &table.slice(s![.., 2..;2]) * Complex64::I)
}
