//! Where the cells and the unknowns of a PDE lie in a cut of it.

use invero_solvers::Variable;

/// What a cut keeps. Every list ascends.
pub(super) struct Renumbering {
    pub cells: Vec<usize>,
    /// The entries of the state, of the parameter and of the auxiliary inputs.
    pub unknowns: [Vec<usize>; 3],
    /// The unknowns of each field's space.
    pub of_fields: Vec<Vec<usize>>,
}

impl Renumbering {
    /// Which of the lists of unknowns belongs to a variable. The rate shares that of the state.
    pub fn list(variable: Variable) -> usize {
        (variable as usize).saturating_sub(1)
    }

    pub fn cell(&self, cell: usize) -> Option<usize> {
        self.cells.binary_search(&cell).ok()
    }

    pub fn entry(&self, variable: Variable, entry: usize) -> Option<usize> {
        self.unknowns[Self::list(variable)].binary_search(&entry).ok()
    }
}
