//! Vectors and matrices in space.
//!
//! They always have three components. Derivatives along axes that the mesh does not use are zero, so
//! one form serves every dimension.

use std::ops::{Add, Div, Index, Mul, Neg, Sub};

use crate::Scalar;

/// A vector in space.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vec3<S>(pub [S; 3]);

/// A matrix in space, as its rows. Row `i` of a vector field's gradient is the gradient of component `i`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mat3<S>(pub [Vec3<S>; 3]);

impl<S: Scalar> Vec3<S> {
    /// The dot product.
    #[inline(always)]
    pub fn dot(self, other: Self) -> S {
        self[0] * other[0] + self[1] * other[1] + self[2] * other[2]
    }

    /// The outer product `self otherᵀ`.
    #[inline(always)]
    pub fn outer(self, other: Self) -> Mat3<S> {
        Mat3([other * self[0], other * self[1], other * self[2]])
    }
}

impl<S: Scalar> Mat3<S> {
    /// `value` times the identity.
    #[inline(always)]
    pub fn diagonal(value: S) -> Self {
        let zero = S::from(0.0);
        Self([Vec3([value, zero, zero]), Vec3([zero, value, zero]), Vec3([zero, zero, value])])
    }

    /// The transposed matrix.
    #[inline(always)]
    pub fn transpose(self) -> Self {
        let [a, b, c] = self.0;
        Self([Vec3([a[0], b[0], c[0]]), Vec3([a[1], b[1], c[1]]), Vec3([a[2], b[2], c[2]])])
    }

    /// The symmetric part, which of a displacement's gradient is the strain.
    #[inline(always)]
    pub fn symmetric(self) -> Self {
        (self + self.transpose()) * S::from(0.5)
    }

    /// The trace, which of a gradient is the divergence.
    #[inline(always)]
    pub fn trace(self) -> S {
        self[0][0] + self[1][1] + self[2][2]
    }

    /// The product with a vector.
    #[inline(always)]
    pub fn apply(self, vector: Vec3<S>) -> Vec3<S> {
        Vec3([self[0].dot(vector), self[1].dot(vector), self[2].dot(vector)])
    }

    /// The double contraction `self : other`.
    #[inline(always)]
    pub fn contract(self, other: Self) -> S {
        self[0].dot(other[0]) + self[1].dot(other[1]) + self[2].dot(other[2])
    }
}

macro_rules! linear_space {
    ($type:ident of $part:ty) => {
        linear_space!(@each $type: Add add +, Sub sub -);
        linear_space!(@scale $type: Mul mul *, Div div /);

        impl<S: Scalar> Neg for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                Self([-self[0], -self[1], -self[2]])
            }
        }

        impl<S> Index<usize> for $type<S> {
            type Output = $part;
            #[inline(always)]
            fn index(&self, index: usize) -> &$part {
                &self.0[index]
            }
        }
    };
    (@each $type:ident: $($trait:ident $method:ident $op:tt),*) => {$(
        impl<S: Scalar> $trait for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self([self[0] $op other[0], self[1] $op other[1], self[2] $op other[2]])
            }
        }
    )*};
    (@scale $type:ident: $($trait:ident $method:ident $op:tt),*) => {$(
        impl<S: Scalar> $trait<S> for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, factor: S) -> Self {
                Self([self[0] $op factor, self[1] $op factor, self[2] $op factor])
            }
        }
    )*};
}
linear_space!(Vec3 of S);
linear_space!(Mat3 of Vec3<S>);

impl<S: Scalar> From<[f64; 3]> for Vec3<S> {
    #[inline(always)]
    fn from([x, y, z]: [f64; 3]) -> Self {
        Self([S::from(x), S::from(y), S::from(z)])
    }
}

impl<S: Scalar> From<[[f64; 3]; 3]> for Mat3<S> {
    #[inline(always)]
    fn from([a, b, c]: [[f64; 3]; 3]) -> Self {
        Self([a.into(), b.into(), c.into()])
    }
}
