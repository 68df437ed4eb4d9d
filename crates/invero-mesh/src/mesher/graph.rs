//! The vertices and edges that a triangulation has to keep.

use std::collections::BTreeSet;

use super::plane::{Xy, between, crossing, distance, distance_to, nearest_fraction};

/// A planar straight-line graph: its edges meet only at their ends.
pub struct Graph {
    pub vertices: Vec<Xy>,
    pub edges: Vec<[usize; 2]>,
}

impl Graph {
    /// The graph of `segments` that may cross, touch or overlap, and of further `points`. Whatever is within
    /// `tolerance` counts as one.
    pub fn new(segments: &[[Xy; 2]], points: &[Xy], tolerance: f64) -> Self {
        let crossings =
            (0..segments.len()).flat_map(|j| (0..j).filter_map(move |i| crossing(segments[i], segments[j])));
        let mut vertices: Vec<Xy> = Vec::new();
        for point in segments.iter().flatten().chain(points).copied().chain(crossings) {
            if vertices.iter().all(|&vertex| distance(vertex, point) > tolerance) {
                vertices.push(point);
            }
        }

        let mut edges = BTreeSet::new();
        for &segment in segments {
            let is_on_segment = |&vertex: &usize| distance_to(segment, vertices[vertex]) <= tolerance;
            let mut stops: Vec<usize> = (0..vertices.len()).filter(is_on_segment).collect();
            let fraction = |vertex: usize| nearest_fraction(segment, vertices[vertex]);
            stops.sort_by(|&a, &b| fraction(a).total_cmp(&fraction(b)));
            edges.extend(stops.windows(2).map(|pair| [pair[0].min(pair[1]), pair[0].max(pair[1])]));
        }
        Self { vertices, edges: edges.into_iter().collect() }
    }

    /// The graph with each edge cut into pieces of about the length `size`, or `None` beyond `most` vertices.
    pub fn subdivided(self, size: impl Fn(Xy) -> f64, most: usize) -> Option<Self> {
        /// The steps along an edge for each piece.
        const STEPS: usize = 8;
        let Self { mut vertices, edges: whole } = self;
        let mut edges = Vec::new();
        for [start, end] in whole {
            let segment = [vertices[start], vertices[end]];
            let length = distance(segment[0], segment[1]);

            // Walk along the edge in steps of equal ∫ ds / size.
            let mut fractions = vec![0.0];
            while let Some(&reached) = fractions.last().filter(|&&reached| reached < 1.0) {
                if vertices.len() + fractions.len() / STEPS > most {
                    return None;
                }
                fractions.push(reached + size(between(segment, reached)) / (STEPS as f64 * length));
            }
            let last = fractions.len() - 2;
            let steps = last as f64 + (1.0 - fractions[last]) / (fractions[last + 1] - fractions[last]);
            let pieces = (steps / STEPS as f64).round().max(1.0);

            let mut previous = start;
            for piece in 1..pieces as usize {
                let place = steps * piece as f64 / pieces;
                let step = place as usize;
                let fraction = fractions[step] + place.fract() * (fractions[step + 1] - fractions[step]);
                vertices.push(between(segment, fraction));
                edges.push([std::mem::replace(&mut previous, vertices.len() - 1), previous]);
            }
            edges.push([previous, end]);
        }
        Some(Self { vertices, edges })
    }
}
