//! Whether something outside a run has asked it to stop: a signal, the user's flag or the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use super::outcome::Stop;
use super::settings::GrapeSettings;
#[cfg(feature = "signals")]
use super::signals::SignalListener;
use crate::error::Result;

/// Signals are listened for while this exists, if the settings ask for that.
pub(super) struct StopRequest {
    flag: Arc<AtomicBool>,
    deadline: Option<Instant>,
    #[cfg(feature = "signals")]
    signals: Option<SignalListener>,
}

impl StopRequest {
    pub(super) fn new(settings: &GrapeSettings) -> Result<Self> {
        Ok(Self {
            flag: settings.stop_flag.clone(),
            deadline: Instant::now().checked_add(settings.time_limit),
            #[cfg(feature = "signals")]
            signals: settings.stops_on_signals.then(SignalListener::new).transpose()?,
        })
    }

    pub(super) fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Why this process would stop now, if it would.
    pub(super) fn reason(&self) -> Option<Stop> {
        if self.has_come() { Some(Stop::Interrupted) } else { self.is_late().then_some(Stop::Time) }
    }

    /// Whether a signal has come or the flag is set.
    pub(super) fn has_come(&self) -> bool {
        #[cfg(feature = "signals")]
        if self.signals.as_ref().is_some_and(SignalListener::has_heard) {
            return true;
        }
        self.flag.load(Relaxed)
    }
}
