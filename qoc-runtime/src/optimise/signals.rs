//! Lets Ctrl-C and SIGTERM end a run in good order.
//!
//! A handler cannot be taken away again, so it stays once it has been installed. While no run listens, it does what the
//! signal does by default, which is to end the process.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::error::{Result, error};

#[derive(Default)]
struct SignalFlags {
    has_arrived: Arc<AtomicBool>,
    /// Whether each signal ends the process.
    is_interrupt_fatal: Arc<AtomicBool>,
    is_termination_fatal: Arc<AtomicBool>,
    /// How many runs are listening. There is no count until the handlers have been installed.
    listeners: Mutex<Option<usize>>,
}

static FLAGS: LazyLock<SignalFlags> = LazyLock::new(SignalFlags::default);

impl SignalFlags {
    fn install(&self) -> std::io::Result<()> {
        // The actions run in this order, so the first Ctrl-C makes only the second one fatal. A batch system may send
        // SIGTERM more than once, and follows it with SIGKILL.
        flag::register_conditional_default(SIGINT, self.is_interrupt_fatal.clone())?;
        flag::register(SIGINT, self.is_interrupt_fatal.clone())?;
        flag::register(SIGINT, self.has_arrived.clone())?;
        flag::register_conditional_default(SIGTERM, self.is_termination_fatal.clone())?;
        flag::register(SIGTERM, self.has_arrived.clone()).map(drop)
    }

    fn set_fatal(&self, is_fatal: bool) {
        self.is_interrupt_fatal.store(is_fatal, SeqCst);
        self.is_termination_fatal.store(is_fatal, SeqCst);
    }
}

/// While one of these exists, a signal is noted and the process goes on.
pub(super) struct SignalListener(());

impl SignalListener {
    pub(super) fn new() -> Result<Self> {
        let mut listeners = FLAGS.listeners.lock().unwrap_or_else(PoisonError::into_inner);
        if listeners.is_none() {
            FLAGS
                .install()
                .map_err(|cause| error!(InvalidArgument, "cannot handle signals: {cause}").caused_by(cause))?;
        }
        let listeners = listeners.get_or_insert(0);
        if *listeners == 0 {
            FLAGS.has_arrived.store(false, SeqCst);
            FLAGS.set_fatal(false);
        }
        *listeners += 1;
        Ok(Self(()))
    }

    pub(super) fn has_heard(&self) -> bool {
        FLAGS.has_arrived.load(SeqCst)
    }
}

impl Drop for SignalListener {
    fn drop(&mut self) {
        let mut listeners = FLAGS.listeners.lock().unwrap_or_else(PoisonError::into_inner);
        *listeners = listeners.map(|count| count - 1);
        if *listeners == Some(0) {
            FLAGS.set_fatal(true);
        }
    }
}
