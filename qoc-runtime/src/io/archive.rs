//! `.npz` archives: named arrays in a zip file.

use std::io::{Cursor, Read, Seek};

use ndarray::{ArrayD, ArrayRef, Dimension};
use ndarray_npy::{WritableElement, WriteNpyExt};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::npy::Npy;
use crate::error::{Error, Result, error};

type ArchiveMember<'a, R> = Npy<zip::read::ZipFile<'a, R>>;

pub(crate) struct Archive<R>(ZipArchive<R>);

impl<R: Read + Seek> Archive<R> {
    pub(crate) fn open(reader: R) -> Result<Self> {
        ZipArchive::new(reader)
            .map(Self)
            .map_err(|cause| error!(File, "the archive is cut off or damaged: {cause}").caused_by(cause))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.0.index_for_name(&format!("{name}.npy")).is_some()
    }

    /// The names of its arrays.
    pub(super) fn names(&self) -> Vec<String> {
        let names = (0..self.0.len()).filter_map(|index| self.0.name_for_index(index)?.ok());
        names.filter_map(|name| name.strip_suffix(".npy").map(str::to_owned)).collect()
    }

    pub(super) fn member<'a, T>(
        &'a mut self,
        name: &str,
        read: impl FnOnce(ArchiveMember<'a, R>) -> Result<T>,
    ) -> Result<T> {
        let member = self.0.by_name(&format!("{name}.npy")).map_err(Error::from_file);
        let member = member.and_then(Npy::open);
        member.and_then(read).map_err(|error| error.about(format_args!("`{name}`")))
    }

    pub(super) fn array<'a, T>(
        &'a mut self,
        name: &str,
        read: impl FnOnce(ArchiveMember<'a, R>) -> Result<Vec<T>>,
    ) -> Result<ArrayD<T>> {
        self.member(name, |array| array.shaped(read))
    }

    /// Reads an array of indices, in row-major order.
    pub(crate) fn indices(&mut self, name: &str) -> Result<Vec<usize>> {
        let convert =
            |&index: &i64| usize::try_from(index).map_err(|_| error!(File, "`{name}` holds the index {index}"));
        self.array(name, Npy::integers)?.iter().map(convert).collect()
    }

    /// Reads an array of real numbers, in row-major order.
    pub(crate) fn reals(&mut self, name: &str) -> Result<Vec<f64>> {
        Ok(self.array(name, Npy::numbers)?.iter().map(|value| value.re).collect())
    }
}

/// Builds an archive in memory.
pub(crate) struct ArchiveWriter(ZipWriter<Cursor<Vec<u8>>>);

impl ArchiveWriter {
    pub(crate) fn new() -> Self {
        Self(ZipWriter::new(Cursor::new(Vec::new())))
    }

    pub(crate) fn add<T: WritableElement, D: Dimension>(&mut self, name: &str, array: &ArrayRef<T, D>) -> Result<()> {
        let is_large = array.len() * size_of::<T>() >= 1 << 31;
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(is_large);
        self.0.start_file(format!("{name}.npy"), options).map_err(Error::from_file)?;
        array.write_npy(&mut self.0).map_err(Error::from_file)
    }

    pub(crate) fn finish(self) -> Result<Vec<u8>> {
        Ok(self.0.finish().map_err(Error::from_file)?.into_inner())
    }
}
