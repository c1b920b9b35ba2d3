//! Gates that need no approximation: diagonal exponentials and given unitaries.

use num_complex::Complex64;

use super::buffer::Buffer;
use super::registers::Registers;
use crate::backend::{Factor, Gate, Pass, Term};
use crate::error::Result;
use crate::matrix::ZERO;

pub(super) fn run(
    gate: &Gate,
    pass: Pass,
    registers: &mut Registers,
    outputs: &mut [Complex64],
    scratch: &mut Buffer<Complex64>,
) -> Result<()> {
    scratch.resize(2 * gate.dimension)?;
    match &*gate.factor {
        Factor::Exponential(terms) => diagonal(gate, terms, pass, registers, outputs, scratch),
        Factor::Fixed { matrix, inverse } => by_column(gate, pass, registers, |column, backwards| {
            let copy = &mut scratch[..column.len()];
            copy.copy_from_slice(column);
            if backwards { inverse } else { matrix }.multiply(copy, column);
        }),
        Factor::Custom { map, inverse, .. } => by_column(gate, pass, registers, |column, backwards| {
            (if backwards { inverse } else { map })(column);
        }),
        Factor::Cayley(_) => unreachable!("the Cayley transform is planned as dense"),
    }
    Ok(())
}

/// Crosses a unitary that has no coefficients. `map` is told when to invert.
fn by_column(gate: &Gate, pass: Pass, registers: &mut Registers, mut map: impl FnMut(&mut [Complex64], bool)) {
    let mut map_all = |block: &mut [Complex64], backwards| {
        block.chunks_mut(gate.dimension).for_each(|column| map(column, backwards));
    };
    for state in gate.states.iter() {
        let (state, costate) = registers.pair(state);
        match pass {
            Pass::Forward => map_all(state, false),
            Pass::Backward { undo, .. } => {
                if undo {
                    map_all(state, true);
                }
                map_all(costate, true);
            }
        }
    }
}

fn diagonal(
    gate: &Gate,
    terms: &[Term],
    pass: Pass,
    registers: &mut Registers,
    outputs: &mut [Complex64],
    scratch: &mut [Complex64],
) {
    scratch.fill(ZERO);
    let (factors, slopes) = scratch.split_at_mut(gate.dimension);
    for Term { coefficient, matrix } in terms {
        matrix.entries().filter(|(i, j, _)| i == j).for_each(|(i, _, value)| factors[i] += coefficient * value);
    }
    for factor in &mut *factors {
        *factor = factor.exp();
    }
    for state in gate.states.iter() {
        let (state, costate) = registers.pair(state);
        let columns = state.chunks_mut(gate.dimension);
        let Pass::Backward { undo, .. } = pass else {
            columns.for_each(|column| column.iter_mut().zip(&*factors).for_each(|(x, factor)| *x *= factor));
            continue;
        };
        for (state, costate) in columns.zip(costate.chunks_mut(gate.dimension)) {
            for (((x, y), factor), slope) in state.iter_mut().zip(costate).zip(&*factors).zip(&mut *slopes) {
                if undo {
                    *x *= factor.conj();
                }
                *y *= factor.conj();
                *slope += x.conj() * *y;
            }
        }
    }
    if let Pass::Backward { output, .. } = pass {
        for (cotangent, term) in outputs[output..].iter_mut().zip(terms) {
            let diagonal = term.matrix.entries().filter(|(i, j, _)| i == j);
            *cotangent = diagonal.map(|(i, _, value)| value.conj() * slopes[i]).sum();
        }
    }
}
