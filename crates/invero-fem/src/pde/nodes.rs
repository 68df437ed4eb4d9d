//! The nodes of a field that lie in a domain.

use std::collections::BTreeMap;

use invero_mesh::Location;

use crate::element::Element;
use crate::fields::Fields;
use crate::space::ABSENT;
use crate::{Domain, Error, Field, Result};

/// The unknowns of a state field in a domain, each with a cell that has it, for every cell that does.
pub(super) fn nodes_in(
    fields: &Fields,
    field: Field,
    domain: &Domain,
) -> Result<Vec<(usize, Location, Option<usize>)>> {
    let offset = fields.state_range(field)?.start;
    let space = &fields[field.0].space;
    let table = space.table_on(&fields.mesh)?;
    let element = Element::new(fields.mesh.shape(), space.degree());
    let mut nodes = Vec::new();
    for piece in domain.pieces(&fields.mesh)? {
        for (i, &unknown) in table[piece.cell * element.len()..][..element.len()].iter().enumerate() {
            if unknown != ABSENT && piece.side.is_none_or(|side| element.is_on_side(i, side)) {
                nodes.push((
                    offset + unknown as usize,
                    Location { cell: piece.cell, local: element.node(i) },
                    piece.side,
                ));
            }
        }
    }
    if nodes.is_empty() {
        return Err(Error::Invalid(format!(
            "a field of degree {} has no node in {domain:?} to constrain",
            space.degree()
        )));
    }
    Ok(nodes)
}

/// The same unknowns, each once and in their order.
pub(super) fn distinct_nodes_in(
    fields: &Fields,
    field: Field,
    domain: &Domain,
) -> Result<Vec<(usize, Location)>> {
    let nodes: BTreeMap<_, _> =
        nodes_in(fields, field, domain)?.iter().map(|node| (node.0, node.1)).collect();
    Ok(nodes.into_iter().collect())
}
