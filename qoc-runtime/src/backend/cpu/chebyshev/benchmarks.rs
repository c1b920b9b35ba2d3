//! Benchmarks of the series' two inner loops on their own: the sparse product and the sampled outer product.

use super::kernels::{Recurrence, SampledProduct, SparseProduct};
use super::layout::{LaneContents, PanelLayout};
use super::pattern::{Pattern, PatternStatistics};
use super::tiling::Tiling;
use crate::backend::cpu::benchmarks::{Kernel, Work, chain, filled};
use crate::backend::cpu::simd::InstructionSet;

pub(in crate::backend::cpu) fn kernels() -> impl Iterator<Item = Kernel> {
    let cases = [
        (8, LaneContents::Columns, "a panel"),
        (12, LaneContents::Columns, "a panel"),
        (12, LaneContents::Rows, "a column"),
        (22, LaneContents::Rows, "a column"),
    ];
    cases.into_iter().flat_map(|case| [(case, false), (case, true)]).map(|((qubits, lanes, name), is_sample)| {
        let set =
            InstructionSet::paired().filter(|_| lanes == LaneContents::Columns).unwrap_or_else(InstructionSet::widest);
        let gate = chain(qubits);
        let tiling = Tiling::new(gate.factor.terms(), gate.dimension);
        let layout = PanelLayout { set, lanes };
        let pattern = Pattern::new(&tiling, layout).expect("there is room");
        let geometry = *pattern.geometry();
        let mut values = filled(2 * pattern.value_count());
        let window = geometry.panels_sampled_at_once().min(12);
        let len = 2 * geometry.plane_len;
        let flops = 8.0 * set.lanes as f64 * PatternStatistics::new(&tiling, layout).visits;
        let mut panels = filled(2 * window * len);
        if is_sample {
            return Kernel::new(
                format!("sampled outer product, {name} of {qubits} qubits"),
                Work::Flops(window as f64 * flops),
                move || {
                    let (left, right) = panels.split_at(window * len);
                    set.dispatch(SampledProduct {
                        pattern: &pattern,
                        left,
                        right,
                        share: geometry.share(0, 1),
                        samples: &mut values,
                    });
                },
            );
        }
        Kernel::new(format!("sparse product, {name} of {qubits} qubits"), Work::Flops(flops), move || {
            let (result, known) = panels.split_at_mut(len);
            let [latest, older, extra] = [0, 1, 2].map(|k| &known[k * len..][..len]);
            let recurrence = &Recurrence { is_negated: false, latest, added: [(1.0, older), (0.5, extra)] };
            let result =
                <[_; 2]>::from(result.split_at_mut(len / 2)).map(|plane: &mut [f64]| &mut plane[geometry.margin..]);
            set.dispatch(SparseProduct {
                pattern: &pattern,
                values: &values,
                recurrence,
                share: geometry.share(0, 1),
                result,
            });
        })
    })
}
