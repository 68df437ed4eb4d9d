//! The Krylov methods that an iterative solver may use.

/// A Krylov method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// CG where the matrix is symmetric with a diagonal of one sign, and otherwise GMRES.
    #[default]
    Automatic,
    /// Conjugate gradients.
    Cg,
    /// MINRES.
    Minres,
    /// Flexible GMRES, restarted every 50 steps.
    Gmres,
    /// BiCGStab.
    Bicgstab,
}
