//! What a run uses in place of the parts whose features are off.

#[cfg(not(feature = "progress"))]
pub(super) struct NoProgressDisplay;

#[cfg(not(feature = "progress"))]
impl NoProgressDisplay {
    pub(super) fn new(_: &super::settings::GrapeSettings, _is_root: bool, _earlier_iterations: usize) -> Self {
        Self
    }

    pub(super) fn update<P>(&mut self, _: &super::outcome::Optimum<P>) {}

    pub(super) fn warn(&mut self, _: &crate::error::Error) {}

    pub(super) fn finish<P>(&self, _: &super::outcome::Optimum<P>) {}
}

#[cfg(not(feature = "files"))]
pub(super) enum NoRunFile {}

#[cfg(not(feature = "files"))]
impl NoRunFile {
    pub(super) fn take_up(
        _: Option<&std::path::Path>,
        _: crate::mpi_ranks::Communicator<'_>,
    ) -> crate::error::Result<(Option<Self>, Option<super::saved_run::SavedRun>)> {
        Ok((None, None))
    }

    pub(super) fn save(&self, _: &super::saved_run::SavedRun) -> crate::error::Result<()> {
        match *self {}
    }
}
