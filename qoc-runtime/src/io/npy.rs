//! One array in NumPy's format, from a file or an archive's member.

use std::io::Read;

use half::f16;
use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use ndarray_npy::npy::header::Header;
use num_complex::Complex64;

use crate::error::{Error, Result, ensure, error};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy refuses longer headers too.
const MAX_HEADER: usize = 10_000;

/// Items are read this many at a time, so that a header which overstates the size cannot cause a huge allocation.
const CHUNK: usize = 1 << 13;

/// An array whose header has been read.
pub(super) struct Npy<R> {
    reader: R,
    shape: Vec<usize>,
    is_fortran: bool,
    is_big_endian: bool,
    /// NumPy's letter for the kind of item, and its size in bytes.
    kind: char,
    size: usize,
}

impl<R: Read> Npy<R> {
    pub(super) fn open(mut reader: R) -> Result<Self> {
        let header = Header::from_reader(&mut read_header(&mut reader)?.as_slice())
            .map_err(|cause| error!(File, "the .npy header is damaged").caused_by(cause))?;
        let descriptor = header.type_descriptor.as_string().map_or("", String::as_str);
        let (order, rest) = descriptor.split_at_checked(1).unwrap_or_default();
        let kind = rest.chars().next().unwrap_or_default();
        let size = rest.get(1..).and_then(|size| size.parse().ok()).unwrap_or(0);
        ensure!(
            kind != 'O',
            File,
            "holds Python objects and not numbers; from QuTiP, save `H.full()` and not the `Qobj` H, and save a sparse \
             matrix with `scipy.sparse.save_npz`"
        );
        let is_known = matches!(
            (kind, size),
            ('b', 1) | ('i' | 'u', 1 | 2 | 4 | 8) | ('f', 2 | 4 | 8) | ('c', 8 | 16) | ('S' | 'U', 1..=64)
        );
        ensure!(
            is_known && ["<", ">", "|", "="].contains(&order),
            File,
            "holds items of type {}; convert them with `.astype(complex)` before saving",
            header.type_descriptor
        );
        let is_big_endian = order == ">" || order == "=" && cfg!(target_endian = "big");
        let size = if kind == 'U' { 4 * size } else { size };
        Ok(Self { reader, shape: header.shape, is_fortran: header.layout.is_fortran(), is_big_endian, kind, size })
    }

    /// Arranges the items that `read` gives in the array's shape.
    pub(super) fn shaped<T>(self, read: impl FnOnce(Self) -> Result<Vec<T>>) -> Result<ArrayD<T>> {
        let shape = IxDyn(&self.shape).set_f(self.is_fortran);
        ArrayD::from_shape_vec(shape, read(self)?).map_err(|_| error!(TooLarge, "the shape is too large"))
    }

    /// The items in the file's order.
    fn items<T>(mut self, decode: impl Fn(&[u8]) -> T) -> Result<Vec<T>> {
        let claimed = self.shape.iter().try_fold(1usize, |count, &len| count.checked_mul(len)).unwrap_or(usize::MAX);
        let mut items = Vec::new();
        let mut bytes = Vec::new();
        while items.len() < claimed {
            let wanted = CHUNK.min(claimed - items.len());
            bytes.clear();
            self.reader.by_ref().take((wanted * self.size) as u64).read_to_end(&mut bytes).map_err(Error::from_file)?;
            if items.capacity() < items.len() + wanted {
                let more = items.len().max(wanted).min(claimed - items.len());
                items.try_reserve_exact(more).map_err(|_| error!(TooLarge, "does not fit in memory"))?;
            }
            items.extend(bytes.chunks_exact(self.size).map(&decode));
            ensure!(
                bytes.len() == wanted * self.size,
                File,
                "is cut off: its header claims shape {:?}, but it holds only {} items",
                self.shape,
                items.len()
            );
        }
        // An archive compares its checksum only on reaching the end.
        let excess = self.reader.read(&mut [0]).map_err(Error::from_file)?;
        ensure!(excess == 0, File, "holds more than the shape {:?} in its header", self.shape);
        Ok(items)
    }

    pub(super) fn numbers(self) -> Result<Vec<Complex64>> {
        let kind = self.kind;
        let big = self.is_big_endian;
        match kind {
            'b' | 'u' => self.items(|item| (unsigned(item, big) as f64).into()),
            'i' => self.items(|item| (signed(item, big) as f64).into()),
            'f' => self.items(|item| float(item, big).into()),
            'c' => self.items(|item| {
                let (re, im) = item.split_at(item.len() / 2);
                Complex64::new(float(re, big), float(im, big))
            }),
            _ => Err(error!(File, "holds text, not numbers")),
        }
    }

    pub(super) fn integers(self) -> Result<Vec<i64>> {
        let kind = self.kind;
        let big = self.is_big_endian;
        match kind {
            'u' => self.items(|item| i64::try_from(unsigned(item, big)).unwrap_or(i64::MAX)),
            'i' => self.items(|item| signed(item, big)),
            _ => Err(error!(File, "does not hold integers")),
        }
    }

    /// ASCII text, in bytes or in wide characters.
    pub(super) fn text(self) -> Result<String> {
        let words = self
            .items(|item| item.iter().filter(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect::<String>())?;
        Ok(words.concat())
    }
}

/// Reads the bytes that come before the data, and checks that they are safe to give to the header's parser.
fn read_header(reader: &mut impl Read) -> Result<Vec<u8>> {
    let mut header = Vec::new();
    let mut read_to = |header: &mut Vec<u8>, len: usize| {
        reader.by_ref().take((len - header.len()) as u64).read_to_end(header).map_err(Error::from_file)?;
        let is_npy = header.iter().zip(MAGIC).all(|(a, b)| a == b);
        ensure!(is_npy, File, "is not a .npy file");
        ensure!(header.len() == len, File, "is cut off in its header");
        Ok(())
    };
    read_to(&mut header, 8)?;
    let text_start = if header[6] == 1 { 10 } else { 12 };
    read_to(&mut header, text_start)?;
    let len = unsigned(&header[8..], false) as usize;
    ensure!(len <= MAX_HEADER, File, "claims a header of {len} bytes, which no array of numbers has");
    read_to(&mut header, text_start + len)?;
    // The parser takes exponential time in the depth of brackets, and a plain array has two pairs.
    let brackets = header[text_start..].iter().filter(|byte| b"([{".contains(byte)).count();
    ensure!(brackets <= 4, File, "holds records or has a damaged header; save a plain array of numbers");
    Ok(header)
}

fn unsigned(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
}

fn signed(bytes: &[u8], is_big_endian: bool) -> i64 {
    let unused = 64 - 8 * bytes.len();
    (unsigned(bytes, is_big_endian) << unused) as i64 >> unused
}

fn float(bytes: &[u8], is_big_endian: bool) -> f64 {
    let bits = unsigned(bytes, is_big_endian);
    match bytes.len() {
        2 => f16::from_bits(bits as u16).to_f64(),
        4 => f32::from_bits(bits as u32).into(),
        _ => f64::from_bits(bits),
    }
}
