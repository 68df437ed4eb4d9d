//! Constrained Delaunay refinement, first for the sizes of the cells and then for their angles.

use spade::handles::{FixedVertexHandle, VertexHandle};
use spade::{
    AngleLimit, CdtEdge, ConstrainedDelaunayTriangulation, FloatTriangulation, Point2, RefinementParameters,
    Triangulation,
};

use super::graph::Graph;
use super::plane::{Xy, bounds, distance, distance_to};
use crate::{Error, Result};

type Delaunay = ConstrainedDelaunayTriangulation<Point2<f64>>;

/// A triangle is too large if its circumradius is above this fraction of the size. An equilateral one has 0.58.
const LARGEST_RADIUS: f64 = 0.75;

/// A new vertex keeps this fraction of the size away from the edges of the graph.
const CLEARANCE: f64 = 0.45;

/// What the triangles should be like.
pub struct Goal<'a> {
    pub is_inside: &'a dyn Fn(Xy) -> bool,
    pub size: &'a dyn Fn(Xy) -> f64,
    /// In degrees.
    pub smallest_angle: f64,
    /// No triangle with sides below this is refined for its angles.
    pub smallest_size: f64,
    pub most_vertices: usize,
}

fn position(vertex: VertexHandle<'_, Point2<f64>, (), CdtEdge<()>>) -> Xy {
    vertex.position().into()
}

fn centre(corners: [Xy; 3]) -> Xy {
    [0, 1].map(|axis| corners.iter().map(|corner| corner[axis]).sum::<f64>() / 3.0)
}

fn insert(delaunay: &mut Delaunay, point: Xy) -> Result<FixedVertexHandle> {
    let point = spade::mitigate_underflow(point.into());
    delaunay.insert(point).map_err(|cause| Error::Invalid(format!("a point cannot be meshed: {cause}")))
}

pub fn too_many(most: usize) -> Error {
    Error::Invalid(format!("the mesh would have over {most} vertices; ask for larger cells"))
}

/// The vertices, and the triangles that are inside. Some vertices belong to none of those.
pub fn triangulate(graph: &Graph, goal: &Goal<'_>) -> Result<(Vec<Xy>, Vec<[usize; 3]>)> {
    let mut delaunay = Delaunay::new();
    // A frame keeps the convex hull away from the outline, with which it would make slivers.
    let [low, high] = bounds(graph.vertices.iter().copied());
    let margin = distance(low, high);
    for x in [low[0] - margin, high[0] + margin] {
        for y in [low[1] - margin, high[1] + margin] {
            insert(&mut delaunay, [x, y])?;
        }
    }
    let handles = graph.vertices.iter().map(|&vertex| insert(&mut delaunay, vertex));
    let handles = handles.collect::<Result<Vec<_>>>()?;
    for &[start, end] in &graph.edges {
        if delaunay.try_add_constraint(handles[start], handles[end]).is_empty() {
            return Err(Error::Invalid("two sides are too close together to be told apart".into()));
        }
    }

    while split_large(&mut delaunay, graph, goal)? {}
    let parameters = RefinementParameters::new()
        .with_angle_limit(AngleLimit::from_deg(goal.smallest_angle))
        .with_min_required_area(goal.smallest_size.powi(2))
        .with_max_additional_vertices(goal.most_vertices);
    if !delaunay.refine(parameters).refinement_complete {
        return Err(too_many(goal.most_vertices));
    }

    let inside =
        delaunay.inner_faces().filter(|face| (goal.is_inside)(centre(face.vertices().map(position))));
    let triangles = inside.map(|face| face.vertices().map(|vertex| vertex.index())).collect();
    Ok((delaunay.vertices().map(position).collect(), triangles))
}

/// Inserts the circumcentres of the triangles that are too large, smallest first, so that the cells grow outwards from
/// the fine parts. Returns whether there were any.
fn split_large(delaunay: &mut Delaunay, graph: &Graph, goal: &Goal<'_>) -> Result<bool> {
    let mut candidates = Vec::new();
    for face in delaunay.inner_faces() {
        let (circumcentre, squared_radius) = face.circumcircle();
        let point: Xy = circumcentre.into();
        let middle = centre(face.vertices().map(position));
        let size = (goal.size)(point).min((goal.size)(middle) * 1.3);
        let is_clear = || {
            let segments = graph.edges.iter().map(|edge| edge.map(|vertex| graph.vertices[vertex]));
            segments.into_iter().all(|segment| distance_to(segment, point) > CLEARANCE * size)
        };
        if squared_radius.sqrt() > LARGEST_RADIUS * size && (goal.is_inside)(point) && is_clear() {
            candidates.push((size, point));
        }
    }
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));

    let before = delaunay.num_vertices();
    for (size, point) in candidates {
        // An earlier candidate may have taken this one's place.
        let is_crowded =
            delaunay.get_vertices_in_circle(point.into(), (LARGEST_RADIUS * size).powi(2)).next().is_some();
        if !is_crowded {
            insert(delaunay, point)?;
        }
    }
    if delaunay.num_vertices() > goal.most_vertices {
        return Err(too_many(goal.most_vertices));
    }
    Ok(delaunay.num_vertices() > before)
}
