//! A posterior as `posterior.npz`, and `invero sample`. `docs/outputs.md` describes the format.

use std::io::Write;
use std::ops::Range;
use std::path::Path;

use clap::Args;
use invero::io::array::{write_npy, write_npz};
use invero::io::{self, Vtu};
use invero::prelude::*;
use invero::solvers::dense::column;
use serde_json::json;

use crate::archive::{Archive, STAMP};
use crate::failure::{Result, refuse};
use crate::output::{self, FORMAT_VERSION, Writer};
use crate::progress::Status;

/// The most numbers that samples may take together.
pub const MOST_SAMPLE_VALUES: usize = 1 << 30;

const SHAPES: [Shape; 5] =
    [Shape::Interval, Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron];

#[derive(Args)]
pub struct Draw {
    /// How many samples to draw
    #[arg(long, value_name = "N", default_value_t = 10)]
    count: usize,
    /// The number of the first, counted from 1 [default: the one after the run's last]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..))]
    first: Option<u32>,
    /// The seed [default: that of the run]
    #[arg(long)]
    seed: Option<u64>,
}

/// Writes a posterior on `space`. The run has drawn `drawn` samples with `seed`.
pub fn write(
    out: &mut dyn Write,
    space: &Space,
    prior: &FieldPrior,
    posterior: &Laplace,
    (drawn, seed): (usize, u64),
) -> io::Result<()> {
    let (mesh, pairs, (coefficients, is_squared)) =
        (space.mesh(), posterior.eigenpairs(), prior.coefficients());
    let (corners, rank) = (mesh.shape().vertex_count(), pairs.values().len());
    let by_columns = |points: &[Position]| -> Vec<f64> {
        (0..3).flat_map(|axis| points.iter().map(move |x| x[axis])).collect()
    };
    let cells: Vec<f64> =
        (0..corners).flat_map(|k| mesh.cells().iter().skip(k).step_by(corners)).map(|&v| v.into()).collect();
    let arrays = [
        STAMP,
        ("mean", &[space.size()], posterior.mean().as_slice()),
        ("eigenvalues", &[rank], pairs.values().as_slice()),
        ("eigenvectors", &[space.size(), rank], pairs.vectors().as_slice()),
        ("nodes", &[space.size(), 3], &by_columns(space.nodes())),
        ("vertices", &[mesh.vertices().len(), 3], &by_columns(mesh.vertices())),
        ("cells", &[mesh.cell_count(), corners], &cells),
        ("dimension", &[], &[mesh.shape().dimension() as f64]),
        ("degree", &[], &[space.degree() as f64]),
        ("prior_mean", &[space.size()], prior.mean().as_slice()),
        ("prior_coefficients", &[coefficients.nrows(), coefficients.ncols()], coefficients.as_slice()),
        ("prior_is_squared", &[], &[f64::from(is_squared)]),
        ("samples_drawn", &[], &[drawn as f64]),
        ("seed", &[2], &[(seed >> 32) as f64, f64::from(seed as u32)]),
    ];
    write_npz(out, &arrays)
}

fn read_space(archive: &mut Archive) -> Result<Space> {
    let (vertices, cells, dimension) =
        (archive.block("vertices")?, archive.block("cells")?, archive.number("dimension")?);
    let shape = SHAPES
        .into_iter()
        .find(|shape| shape.dimension() as f64 == dimension && shape.vertex_count() == cells.ncols());
    let Some(shape) = shape.filter(|_| vertices.ncols() == 3) else { refuse!("its mesh is damaged") };
    let vertices = vertices.row_iter().map(|x| [x[0], x[1], x[2]]).collect();
    let mesh = Mesh::new(shape, vertices, cells.transpose().iter().map(|&vertex| vertex as u32).collect())?;
    Ok(Space::new(&mesh, archive.number("degree")? as usize)?)
}

pub fn sample(path: &Path, draw: &Draw, out: &Path) -> Result<()> {
    let status = Status::new();
    status.phase("reading");
    let (space, posterior, drawn, seed) = Archive::read(path, "a saved posterior", |archive| {
        let (mean, values, vectors) =
            (archive.vector("mean")?, archive.vector("eigenvalues")?, archive.block("eigenvectors")?);
        let space = read_space(archive)?;
        let family = Elliptic::tabulated(
            archive.block("prior_coefficients")?,
            archive.number("prior_is_squared")? != 0.0,
        );
        let prior = family.mean(archive.vector("prior_mean")?).build(&space)?;
        let seed =
            archive.vector("seed")?.iter().fold(0, |seed: u64, &half| seed << 32 | u64::from(half as u32));
        Ok((
            space,
            Laplace::from_parts(mean, prior, values, vectors)?,
            archive.number("samples_drawn")? as u32,
            seed,
        ))
    })?;
    if !(1..=MOST_SAMPLE_VALUES / space.size()).contains(&draw.count) {
        refuse!("--count must be from 1 to {} on this mesh", MOST_SAMPLE_VALUES / space.size());
    }
    let files = ["samples.npy", "samples.vtu", "samples.json"];
    output::prepare(out, &files)?;

    status.phase("samples");
    let (first, seed) = (draw.first.map_or(drawn, |first| first - 1) as usize, draw.seed.unwrap_or(seed));
    let samples = self::draw(&posterior, first..first + draw.count, seed)?;
    let mut vtu = Vtu::new(space.mesh(), space.degree())?;
    (0..draw.count)
        .try_for_each(|k| vtu.point_data(&format!("sample_{:02}", first + k + 1), column(&samples, k)))?;
    let summary = json!({ "format_version": FORMAT_VERSION, "posterior": path.to_string_lossy(), "first": first + 1, "count": draw.count, "seed": seed });
    let writers: [Writer<'_>; 3] = [
        Box::new(|out| write_npy(out, &[space.size(), draw.count], samples.iter().copied())),
        Box::new(|out| vtu.write(out)),
        output::as_json(&summary),
    ];
    output::commit(out, files.into_iter().zip(writers))?;
    status.say(format_args!("samples {} to {} are in {}", first + 1, first + draw.count, out.display()));
    Ok(())
}

/// The given samples, which the ranks share out.
pub fn draw(posterior: &Laplace, numbers: Range<usize>, seed: u64) -> invero::solvers::Result<Block> {
    let own = |own: Range<usize>| posterior.samples(numbers.start + own.start..numbers.start + own.end, seed);
    crate::ranks::team().by_groups(posterior.mean().len(), numbers.len(), own)
}
