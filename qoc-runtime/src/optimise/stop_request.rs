//! Whether something outside a run has asked it to stop: a signal, or the user's flag.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::settings::GrapeSettings;
#[cfg(feature = "signals")]
use super::signals::SignalListener;
use crate::error::Result;

/// Signals are listened for while this exists, if the settings ask for that.
pub(super) struct StopRequest {
    flag: Arc<AtomicBool>,
    #[cfg(feature = "signals")]
    signals: Option<SignalListener>,
}

impl StopRequest {
    pub(super) fn new(settings: &GrapeSettings) -> Result<Self> {
        Ok(Self {
            flag: settings.stop_flag.clone(),
            #[cfg(feature = "signals")]
            signals: settings.stops_on_signals.then(SignalListener::new).transpose()?,
        })
    }

    pub(super) fn has_come(&self) -> bool {
        #[cfg(feature = "signals")]
        if self.signals.as_ref().is_some_and(SignalListener::has_heard) {
            return true;
        }
        self.flag.load(Relaxed)
    }
}
