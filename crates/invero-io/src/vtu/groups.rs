//! Regions and boundaries from the whole numbers that a file has for its cells and points.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use invero_mesh::Mesh;

use crate::Result;

/// The arrays whose numbers name a group by themselves, in lower case. The first that a file has counts.
const MARKERS: [&str; 9] = [
    "gmsh:physical",
    "cellentityids",
    "materialids",
    "material",
    "region",
    "regions",
    "subdomains",
    "marker",
    "medit:ref",
];

/// An array with more different numbers than this is no list of groups, but one of identities.
const MOST_GROUPS: usize = 1000;

/// An array of whole numbers.
pub(super) struct Marks<'a> {
    pub name: &'a str,
    pub values: &'a [f64],
}

impl Marks<'_> {
    fn distinct(&self) -> BTreeSet<i64> {
        self.values.iter().map(|&value| value as i64).collect()
    }
}

/// The groups that each cell of a file is in.
pub(super) struct Groups<'a> {
    arrays: Vec<Marks<'a>>,
    /// The array whose groups go by their numbers alone too.
    marker: Option<usize>,
    /// The name of a number of that array, by the dimension of its cells and that number.
    named: HashMap<(i64, i64), String>,
    /// The tags of each array's number, for cells of each dimension.
    tags: HashMap<(usize, i64, i64), Vec<i64>>,
    /// The name of each group, by dimension and tag.
    pub names: HashMap<(i64, i64), String>,
}

impl<'a> Groups<'a> {
    pub fn new(mut arrays: Vec<Marks<'a>>, named: HashMap<(i64, i64), String>) -> Self {
        arrays.retain(|array| array.distinct().len() <= MOST_GROUPS);
        let known =
            MARKERS.iter().find_map(|name| arrays.iter().position(|own| own.name.eq_ignore_ascii_case(name)));
        let marker = known.or((arrays.len() == 1).then_some(0));
        Self { arrays, marker, named, tags: HashMap::new(), names: HashMap::new() }
    }

    /// The tags of the groups of a cell of this dimension.
    pub fn of(&mut self, cell: usize, dimension: i64) -> Vec<i64> {
        let mut all = Vec::new();
        for (k, array) in self.arrays.iter().enumerate() {
            let number = array.values[cell] as i64;
            all.extend_from_slice(self.tags.entry((k, dimension, number)).or_insert_with(|| {
                let mut names = vec![format!("{}={number}", array.name)];
                if self.marker == Some(k) {
                    names.push(number.to_string());
                    names.extend(self.named.get(&(dimension, number)).cloned());
                }
                let tagged = names.into_iter().map(|name| {
                    let tag = self.names.len() as i64;
                    self.names.insert((dimension, tag), name);
                    tag
                });
                tagged.collect()
            }));
        }
        all
    }
}

/// Adds the boundary `NAME=k` of the outer facets whose vertices all have the number `k` in the array `NAME`.
pub(super) fn with_marked_boundaries(mut mesh: Mesh, marks: &Marks<'_>) -> Result<Mesh> {
    if marks.distinct().len() > MOST_GROUPS {
        return Ok(mesh);
    }
    let mut boundaries = BTreeMap::<i64, Vec<_>>::new();
    for &facet in mesh.exterior() {
        let mut numbers = mesh.facet_vertices(facet).map(|vertex| marks.values[vertex as usize] as i64);
        if let Some(number) = numbers.next().filter(|&first| numbers.all(|other| other == first)) {
            boundaries.entry(number).or_default().push(facet);
        }
    }
    for (number, facets) in boundaries {
        mesh = mesh.with_boundary(&format!("{}={number}", marks.name), facets)?;
    }
    Ok(mesh)
}
