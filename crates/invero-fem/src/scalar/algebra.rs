//! The algebra of vectors and matrices in space.

use std::ops::{Add, AddAssign, Div, DivAssign, Index, IndexMut, Mul, MulAssign, Neg, Sub, SubAssign};

use super::{Dual, Mat3, Presence, Scalar, Vec3, Wide};

impl<S: Scalar> Vec3<S> {
    /// The dot product.
    #[inline(always)]
    pub fn dot(self, other: Self) -> S {
        self[0] * other[0] + self[1] * other[1] + self[2] * other[2]
    }

    /// The Euclidean norm.
    #[inline(always)]
    pub fn norm(self) -> S {
        self.dot(self).sqrt()
    }

    /// The cross product.
    #[inline(always)]
    pub fn cross(self, other: Self) -> Self {
        Self([
            self[1] * other[2] - self[2] * other[1],
            self[2] * other[0] - self[0] * other[2],
            self[0] * other[1] - self[1] * other[0],
        ])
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

    /// The identity. In two dimensions, `identity + ∇u` is the deformation gradient of plane strain.
    #[inline(always)]
    pub fn identity() -> Self {
        Self::diagonal(S::from(1.0))
    }

    /// The determinant.
    #[inline(always)]
    pub fn determinant(self) -> S {
        self[0].dot(self[1].cross(self[2]))
    }

    /// The inverse, by cofactors. That of a singular matrix is not finite, which makes a solver shorten its step.
    ///
    /// On a mesh with fewer than three axes a bare gradient is singular, since its last row is zero.
    #[inline(always)]
    pub fn inverse(self) -> Self {
        let [a, b, c] = self.0;
        Self([b.cross(c), c.cross(a), a.cross(b)]).transpose() * self.determinant().recip()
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

impl<S: Scalar> Mul<Vec3<S>> for Mat3<S> {
    type Output = Vec3<S>;
    #[inline(always)]
    fn mul(self, vector: Vec3<S>) -> Vec3<S> {
        self.apply(vector)
    }
}

impl<S: Scalar> Mul for Mat3<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let columns = other.transpose();
        Self([columns.apply(self[0]), columns.apply(self[1]), columns.apply(self[2])])
    }
}

macro_rules! linear_space {
    ($type:ident of $part:ty) => {
        linear_space!(@each $type: Add add AddAssign add_assign +, Sub sub SubAssign sub_assign -);
        linear_space!(@scale $type: Mul mul MulAssign mul_assign *, Div div DivAssign div_assign /);
        linear_space!(@left [S: Scalar] f64, $type<S>);
        linear_space!(@left [S: Scalar] Dual<S>, $type<Dual<S>>);
        linear_space!(@left [] Wide, $type<Wide>);
        linear_space!(@left [] Presence, $type<Presence>);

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

        impl<S> IndexMut<usize> for $type<S> {
            #[inline(always)]
            fn index_mut(&mut self, index: usize) -> &mut $part {
                &mut self.0[index]
            }
        }
    };
    (@each $type:ident: $($trait:ident $method:ident $assign:ident $assign_method:ident $op:tt),*) => {$(
        impl<S: Scalar> $trait for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self([self[0] $op other[0], self[1] $op other[1], self[2] $op other[2]])
            }
        }

        impl<S: Scalar> $assign for $type<S> {
            #[inline(always)]
            fn $assign_method(&mut self, other: Self) {
                *self = *self $op other;
            }
        }
    )*};
    // The factor is an `f64` or an `S`.
    (@scale $type:ident: $($trait:ident $method:ident $assign:ident $assign_method:ident $op:tt),*) => {$(
        impl<S: Scalar, F: Scalar + Into<S>> $trait<F> for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, factor: F) -> Self {
                let factor: S = factor.into();
                Self([self[0] $op factor, self[1] $op factor, self[2] $op factor])
            }
        }

        impl<S: Scalar, F: Scalar + Into<S>> $assign<F> for $type<S> {
            #[inline(always)]
            fn $assign_method(&mut self, factor: F) {
                *self = *self $op factor;
            }
        }
    )*};
    (@left [$($generics:tt)*] $factor:ty, $tensor:ty) => {
        impl<$($generics)*> Mul<$tensor> for $factor {
            type Output = $tensor;
            #[inline(always)]
            fn mul(self, tensor: $tensor) -> $tensor {
                tensor * self
            }
        }
    };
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
