//! Problems that run side by side share the free memory. There is one test, since the peak is the whole process's.
#![cfg(target_os = "linux")]

mod hungry;
mod limit;

use hungry::{assert_is_solved, hungry};
use limit::peak_within;
use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result};

const LIMIT: usize = 100 << 20;

#[test]
fn with_no_budget_they_stay_within_it() -> Result<()> {
    let ensemble = |members: Vec<Problem<_>>, threads| {
        Ensemble::new(members.into_iter().map(|each| (1.0, each))).map(|all| all.threads(threads))
    };

    // One alone takes most of it, so any two that did not share would be past it.
    let alone = hungry(72)?;
    let (peak, report) = peak_within(LIMIT, || assert_is_solved(alone));
    assert!((LIMIT / 2..LIMIT).contains(&peak) && report.blocks() == 1, "{peak}: {report}");
    for (members, threads) in [(2, 2), (3, 1), (5, 2)] {
        let all = ensemble(vec![hungry(72)?; members], threads)?;
        let (peak, report) = peak_within(LIMIT, || assert_is_solved(all));
        assert!(peak.max(report.peak_bytes()) < LIMIT, "{members} members on {threads} threads took {peak}: {report}");
    }

    // A schedule that was asked for is not cut into blocks, so these fit only one at a time.
    let whole = |columns| hungry(columns).map(|problem| problem.schedule(Schedule::Reversal));
    let all = ensemble(vec![whole(72)?; 3], 2)?;
    let (peak, report) = peak_within(LIMIT, || assert_is_solved(all));
    assert!(peak.max(report.peak_bytes()) < LIMIT && report.blocks() == 1, "{peak}: {report}");
    let mut too_large = ensemble(vec![whole(1)?, whole(120)?], 2)?;
    let error = peak_within(LIMIT, || too_large.gradient(&0.3)).1.unwrap_err();
    assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains("member 1"), "{error}");

    // More memory is free by the next call.
    peak_within(2 * LIMIT, || assert_is_solved(too_large));

    for problem in [hungry(72)?, whole(72)?] {
        let mut grape = Grape::new(problem.threads(2)).max_iterations(1).check_grid(false);
        let (peak, starts) = peak_within(LIMIT, || grape.multistart(0.3, 2));
        assert!(peak < LIMIT && starts?.runs().iter().all(Result::is_ok), "{peak}");
    }
    Ok(())
}
