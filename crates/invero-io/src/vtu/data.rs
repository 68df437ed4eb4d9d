//! The numbers of a `DataArray`: as text, in base64 or raw, in the element or appended, and compressed or not.

use std::borrow::Cow;
use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::read::ZlibDecoder;
use roxmltree::Node;

use crate::error::malformed;
use crate::{Error, Result};

/// How the arrays of a file are stored.
pub(super) struct Storage<'a> {
    is_big_endian: bool,
    /// The bytes of each number in an array's header.
    header_width: usize,
    is_compressed: bool,
    /// What follows the underscore of `AppendedData`.
    appended: &'a [u8],
    is_appended_raw: bool,
}

/// Bytes that are read from the front.
enum Stream<'a> {
    Raw(&'a [u8]),
    /// Base64, with the bytes that have been decoded beyond those that were taken.
    Encoded(&'a [u8], Vec<u8>),
}

impl<'a> Stream<'a> {
    fn take(&mut self, count: usize) -> Result<Cow<'a, [u8]>> {
        let short = || Error::Format("its data end too soon".into());
        match self {
            Self::Raw(rest) => rest.split_off(..count).map(Cow::Borrowed).ok_or_else(short),
            Self::Encoded(rest, decoded) => {
                // A header and its data may be encoded apart, so padding can stand in the middle.
                while decoded.len() < count {
                    let wanted = (count - decoded.len()).div_ceil(3).saturating_mul(4);
                    let front = rest.get(..wanted).ok_or_else(short)?;
                    let length =
                        front.iter().position(|&byte| byte == b'=').map_or(wanted, |at| at / 4 * 4 + 4);
                    if BASE64_STANDARD.decode_vec(&front[..length], decoded).is_err() {
                        malformed!("its base64 is damaged");
                    }
                    *rest = &rest[length..];
                }
                let beyond = decoded.split_off(count);
                Ok(Cow::Owned(std::mem::replace(decoded, beyond)))
            }
        }
    }
}

impl<'a> Storage<'a> {
    /// `root` is the element `VTKFile`.
    pub fn new(root: Node<'_, '_>, appended: &'a [u8], is_appended_raw: bool) -> Result<Self> {
        let compressor = root.attribute("compressor").filter(|name| !name.is_empty());
        if let Some(name) = compressor.filter(|&name| name != "vtkZLibDataCompressor") {
            malformed!("it is compressed by {name}; save it with zlib, or with no compression");
        }
        Ok(Self {
            is_big_endian: root.attribute("byte_order") == Some("BigEndian"),
            header_width: if root.attribute("header_type") == Some("UInt64") { 8 } else { 4 },
            is_compressed: compressor.is_some(),
            appended,
            is_appended_raw,
        })
    }

    /// The unsigned number in up to eight bytes.
    fn bits(&self, bytes: &[u8]) -> u64 {
        let shifted = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, shifted) } else { bytes.iter().rev().fold(0, shifted) }
    }

    fn header(&self, stream: &mut Stream<'_>, count: usize) -> Result<Vec<usize>> {
        let bytes = stream.take(count.saturating_mul(self.header_width))?;
        Ok(bytes.chunks(self.header_width).map(|own| self.bits(own) as usize).collect())
    }

    /// The bytes of an array, which may be no more than `most`.
    fn bytes<'b>(&self, mut stream: Stream<'b>, most: usize) -> Result<Cow<'b, [u8]>> {
        if !self.is_compressed {
            let length = self.header(&mut stream, 1)?[0];
            return stream.take(length);
        }
        // The number of blocks, two sizes before compression, and the size of each after it.
        let blocks = self.header(&mut stream, 3)?[0];
        let mut bytes = Vec::new();
        for size in self.header(&mut stream, blocks)? {
            let room = most.saturating_add(1).saturating_sub(bytes.len());
            if ZlibDecoder::new(&*stream.take(size)?).take(room as u64).read_to_end(&mut bytes).is_err() {
                malformed!("its compressed data are damaged");
            }
        }
        Ok(Cow::Owned(bytes))
    }

    /// The `count` numbers of a `DataArray`.
    pub fn numbers(&self, array: Node<'_, '_>, count: usize) -> Result<Vec<f64>> {
        let name = array.attribute("Name").unwrap_or("Points");
        match self.decoded(array, count) {
            Ok(numbers) if numbers.len() == count => Ok(numbers),
            Ok(numbers) => malformed!("array {name:?} has {} numbers, but needs {count}", numbers.len()),
            Err(error) => malformed!("array {name:?}: {error}"),
        }
    }

    fn decoded(&self, array: Node<'_, '_>, count: usize) -> Result<Vec<f64>> {
        let text: String = array.children().filter(Node::is_text).filter_map(|node| node.text()).collect();
        let encoded: Vec<u8>;
        let stream = match array.attribute("format").unwrap_or("ascii") {
            "binary" => {
                encoded = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
                Stream::Encoded(&encoded, Vec::new())
            }
            "appended" => {
                let offset = array.attribute("offset").and_then(|offset| offset.trim().parse::<usize>().ok());
                match offset.and_then(|offset| self.appended.get(offset..)) {
                    Some(rest) if self.is_appended_raw => Stream::Raw(rest),
                    Some(rest) => Stream::Encoded(rest, Vec::new()),
                    None => malformed!("its offset is not within the appended data"),
                }
            }
            _ => {
                let number =
                    |word: &str| word.parse().map_err(|_| Error::Format(format!("{word:?} is not a number")));
                return text.split_ascii_whitespace().map(number).collect();
            }
        };
        let name = array.attribute("type").unwrap_or_default();
        let (family, bits) = name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(0));
        let bits: u32 = bits.parse().unwrap_or(0);
        let convert: fn(u64, u32) -> f64 = match (family, bits) {
            ("Float", 32) => |raw, _| f32::from_bits(raw as u32).into(),
            ("Float", 64) => |raw, _| f64::from_bits(raw),
            ("UInt", 8 | 16 | 32 | 64) => |raw, _| raw as f64,
            ("Int", 8 | 16 | 32 | 64) => |raw, bits| ((raw << (64 - bits)) as i64 >> (64 - bits)) as f64,
            _ => malformed!("the type {name:?} is not one of numbers"),
        };
        let width = bits as usize / 8;
        let bytes = self.bytes(stream, count.saturating_mul(width))?;
        Ok(bytes.chunks_exact(width).map(|own| convert(self.bits(own), bits)).collect())
    }
}
