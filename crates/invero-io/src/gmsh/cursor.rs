//! Reads the numbers of a Gmsh file, whether they are text or binary.

use std::str::FromStr;

use crate::error::malformed;
use crate::{Error, Result};

pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    /// The section being read, for messages.
    pub section: String,
    pub is_binary: bool,
    pub is_swapped: bool,
    /// The bytes in a binary count or tag.
    pub size_bytes: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0, section: String::new(), is_binary: false, is_swapped: false, size_bytes: 8 }
    }

    pub fn error(&self, problem: &str) -> Error {
        let line = || self.bytes[..self.at].iter().filter(|&&byte| byte == b'\n').count() + 1;
        let place = if self.is_binary { format!("byte {}", self.at) } else { format!("line {}", line()) };
        Error::Format(format!("{place}, in ${}: {problem}", self.section))
    }

    /// The rest of the current line, without its ending.
    pub fn line(&mut self) -> Option<&'a [u8]> {
        let rest = self.bytes.get(self.at..).filter(|rest| !rest.is_empty())?;
        let length = rest.iter().position(|&byte| byte == b'\n').map_or(rest.len(), |end| end + 1);
        self.at += length;
        Some(rest[..length].trim_ascii())
    }

    /// A number that is text even in a binary file.
    pub fn text<T: FromStr>(&mut self) -> Result<T> {
        self.at += self.bytes[self.at..].iter().take_while(|byte| byte.is_ascii_whitespace()).count();
        let rest = &self.bytes[self.at..];
        let word = &rest[..rest.iter().take(64).take_while(|byte| !byte.is_ascii_whitespace()).count()];
        let Some(number) = str::from_utf8(word).ok().and_then(|word| word.parse().ok()) else {
            let found = format!("expected a number, but found {:?}", String::from_utf8_lossy(word));
            return Err(self.error(if word.is_empty() { "the file ends too soon" } else { &found }));
        };
        self.at += word.len();
        Ok(number)
    }

    fn binary<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes =
            *self.bytes[self.at..].first_chunk::<N>().ok_or_else(|| self.error("the file ends too soon"))?;
        self.at += N;
        if self.is_swapped {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub fn int(&mut self) -> Result<i64> {
        if self.is_binary { self.binary().map(|bytes| i32::from_le_bytes(bytes).into()) } else { self.text() }
    }

    /// A count of format 4, or a tag of format 4.1.
    pub fn size(&mut self) -> Result<i64> {
        if self.is_binary && self.size_bytes == 8 {
            self.binary().map(i64::from_le_bytes)
        } else {
            self.int()
        }
    }

    pub fn float(&mut self) -> Result<f64> {
        if self.is_binary { self.binary().map(f64::from_le_bytes) } else { self.text() }
    }

    /// Accepts a count only if the rest of the file could hold that many items.
    pub fn plausible(&self, count: i64) -> Result<usize> {
        let fits = usize::try_from(count).ok().filter(|&count| count <= self.bytes.len() - self.at);
        fits.ok_or_else(|| {
            self.error(&format!("it claims {count} items, which the rest of the file is too short for"))
        })
    }

    pub fn count(&mut self) -> Result<usize> {
        self.size().and_then(|count| self.plausible(count))
    }

    /// A count that has a line of text to itself.
    pub fn count_line(&mut self) -> Result<usize> {
        let count = self.text()?;
        self.line();
        self.plausible(count)
    }

    /// Moves past the end of the section. If it was read, nothing may be left of it.
    pub fn finish(&mut self, was_read: bool) -> Result<()> {
        let end = format!("$End{}", self.section);
        while let Some(line) = self.line() {
            if line.ends_with(end.as_bytes()) && (!was_read || line.len() == end.len()) {
                return Ok(());
            } else if was_read && !line.is_empty() {
                return Err(self.error("there is more in the section than its header says"));
            }
        }
        malformed!("the file ends too soon: {end} is missing")
    }
}
