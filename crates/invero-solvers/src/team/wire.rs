//! Values as lists of numbers, for sending to other ranks.

use crate::{Block, Error, Vector};

/// A value that can be sent to another rank.
pub trait Wire: Sized + Send {
    /// Appends it to `out`.
    fn pack(self, out: &mut Vec<f64>);

    /// Takes it from the front of `rest`, unless that is damaged.
    fn unpack(rest: &mut &[f64]) -> Option<Self>;
}

impl Wire for f64 {
    fn pack(self, out: &mut Vec<f64>) {
        out.push(self);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        rest.split_off_first().copied()
    }
}

impl Wire for usize {
    fn pack(self, out: &mut Vec<f64>) {
        out.push(self as f64);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        f64::unpack(rest)
            .filter(|value| value.fract() == 0.0 && (0.0..1e15).contains(value))
            .map(|value| value as usize)
    }
}

impl Wire for String {
    fn pack(self, out: &mut Vec<f64>) {
        self.bytes().map(usize::from).collect::<Vec<_>>().pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Self::from_utf8(Vec::<usize>::unpack(rest)?.into_iter().map(|byte| byte as u8).collect()).ok()
    }
}

impl Wire for Block {
    fn pack(self, out: &mut Vec<f64>) {
        self.shape().pack(out);
        out.extend_from_slice(self.as_slice());
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        let (rows, columns): (usize, usize) = Wire::unpack(rest)?;
        Some(Self::from_vec(rows, columns, rest.split_off(..rows.checked_mul(columns)?)?.to_vec()))
    }
}

impl Wire for Vector {
    fn pack(self, out: &mut Vec<f64>) {
        self.len().pack(out);
        out.extend_from_slice(self.as_slice());
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        usize::unpack(rest).and_then(|length| rest.split_off(..length)).map(Self::from_column_slice)
    }
}

/// It arrives as [`Error::Remote`].
impl Wire for Error {
    fn pack(self, out: &mut Vec<f64>) {
        (usize::from(self.is_numerical()), self.to_string()).pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Wire::unpack(rest)
            .map(|(flag, message): (usize, String)| Self::Remote { message, is_numerical: flag > 0 })
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn pack(self, out: &mut Vec<f64>) {
        self.len().pack(out);
        self.into_iter().for_each(|item| item.pack(out));
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        (0..usize::unpack(rest)?).map(|_| T::unpack(rest)).collect()
    }
}

impl<T: Wire> Wire for Option<T> {
    fn pack(self, out: &mut Vec<f64>) {
        Vec::from_iter(self).pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Vec::unpack(rest).map(|mut items| items.pop())
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn pack(self, out: &mut Vec<f64>) {
        self.0.pack(out);
        self.1.pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Some((A::unpack(rest)?, B::unpack(rest)?))
    }
}

impl<T: Wire, E: Wire> Wire for Result<T, E> {
    fn pack(self, out: &mut Vec<f64>) {
        match self {
            Ok(value) => (0_usize, value).pack(out),
            Err(failure) => (1_usize, failure).pack(out),
        }
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        if usize::unpack(rest)? == 0 { T::unpack(rest).map(Ok) } else { E::unpack(rest).map(Err) }
    }
}
