use base64::prelude::{BASE64_STANDARD, Engine};
use invero_io::array::{write_npy, write_npy_by_columns, write_npz};
use invero_io::plot::{Chart, Map, bars, page};
use invero_io::{Error, Staged, Vtu, write_whole};
use invero_mesh::{Mesh, Shape};

/// The eight-byte items of the array whose tag has `marker`.
fn items(text: &str, marker: &str) -> Vec<[u8; 8]> {
    let line = text.lines().find(|line| line.contains(marker)).unwrap();
    let bytes = BASE64_STANDARD.decode(line.split(['>', '<']).nth(2).unwrap()).unwrap();
    let (length, items) = bytes.as_chunks::<8>().0.split_first().unwrap();
    assert_eq!(u64::from_le_bytes(*length) as usize, 8 * items.len());
    items.to_vec()
}

#[test]
fn vtu_cells_have_positive_volume_and_names_stay_text() {
    for (shape, ends, volume) in [(Shape::Tetrahedron, [1, 2, 3], 6.0), (Shape::Hexahedron, [1, 3, 4], 1.0)] {
        let mesh = Mesh::unit_box(shape, &[1, 1, 1]).unwrap().mapped(|[x, y, z]| [-x, y, z]).unwrap();
        let values: Vec<f64> = (0..27).map(f64::from).collect();
        let mut bytes = Vec::new();
        let mut vtu = Vtu::new(&mesh, 2).unwrap();
        vtu.point_data("a<\"b", &values).unwrap();
        vtu.cell_data("c", &values[..mesh.cell_count()]).unwrap();
        assert!(vtu.point_data("short", &values[1..]).is_err());
        vtu.write(&mut bytes).unwrap();
        let text = String::from_utf8(bytes).unwrap();
        assert_eq!(
            items(&text, "a&lt;&quot;b").into_iter().map(f64::from_le_bytes).collect::<Vec<_>>(),
            values
        );
        assert_eq!(items(&text, "Name=\"c\"").len(), 8 * mesh.cell_count());
        let points: Vec<f64> =
            items(&text, "NumberOfComponents").into_iter().map(f64::from_le_bytes).collect();
        let nodes: Vec<usize> =
            items(&text, "connectivity").into_iter().map(|item| u64::from_le_bytes(item) as usize).collect();
        let total: f64 = nodes
            .chunks(shape.vertex_count())
            .map(|cell| {
                let [a, b, c] =
                    ends.map(|end| [0, 1, 2].map(|k| points[3 * cell[end] + k] - points[3 * cell[0] + k]));
                (0..3)
                    .map(|k| a[k] * (b[(k + 1) % 3] * c[(k + 2) % 3] - b[(k + 2) % 3] * c[(k + 1) % 3]))
                    .sum::<f64>()
            })
            .sum();
        assert_eq!(total, volume);
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result.txt");
    write_whole(&path, b"old").unwrap();
    assert!(
        Staged::new(&path, |out| out
            .write_all(b"half")
            .map_err(Error::from)
            .and(Err(Error::Format("no".into()))))
        .is_err()
    );
    assert_eq!(std::fs::read(&path).unwrap(), b"old");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn pictures_cope_with_awkward_data() {
    let chart = Chart::new("<b>", "", "").log_y().line("a", [(0.0, -1.0), (1.0, f64::NAN), (2.0, 5.0)]);
    let svg = page(
        &[
            chart.draw(),
            Chart::new("", "", "").draw(),
            Map::new("", [0.0, 1.0], [0.0, 1e-3], |_, _| None).draw(),
        ],
        2,
    );
    assert!(
        svg.contains("&lt;b&gt;")
            && !svg.contains("\"NaN")
            && !svg.contains(",NaN")
            && !svg.contains("\"inf")
    );
}

#[test]
fn a_bar_too_short_to_see_has_its_amount_beside_its_name() {
    let svg = page(&[bars("", "solves", &[("reduced <model>", 46.0), ("full", 42480.0)])], 1);
    assert!(svg.contains(r#""start">reduced &lt;model&gt;: 46<"#) && svg.contains("full: 42480<"));
}

#[test]
fn the_colour_bar_of_a_flat_picture_has_a_scale() {
    for high in (1..100).map(|k| 1.1_f64.powi(k)) {
        let map = Map::new("", [-9.0, 0.0], [-0.1, 0.0], |x, _| Some(high * (1.0 + x / 10.0)));
        let svg = page(&[map.draw()], 1);
        assert!(svg.matches(r#"text-anchor="start""#).count() >= 2, "{high}");
    }
}

#[test]
fn pictures_of_a_million_points_stay_small() {
    let noise = |k: u32| f64::from(k.wrapping_mul(0x9E37_79B1) >> 8);
    let points = || (0..1_000_000).map(|k| (f64::from(k), noise(k)));
    let map = Map::new("", [0.0, 1e6], [0.0, 2e7], |x, y| Some(noise((x + y) as u32)));
    let map =
        map.markers(points().map(<[f64; 2]>::from)).spots(points().map(|point| (point.into(), point.1)));
    let mut report = invero_io::plot::Report::new("");
    let empty = report.html().len();
    report.pictures([Chart::new("", "", "").line("", points()).dots("", points()).draw(), map.draw()]);
    assert!(report.html().len() - empty < 500_000);
}

#[test]
fn a_mesh_is_cut_to_the_frame_of_its_map() {
    let edges = |low: f64, high: f64| {
        let mesh = Mesh::new_box(Shape::Quadrilateral, &[2, 2], &[low; 2], &[high; 2]).unwrap();
        let svg = page(&[Map::new("", [0.0, 1.0], [0.0, 1.0], |_, _| Some(0.0)).mesh(&mesh).draw()], 1);
        let path = svg.split(r#"stroke-width="0.55" d=""#).nth(1).unwrap().split('"').next().unwrap();
        let mut points: Vec<String> = path.split(['M', 'L']).skip(1).map(str::to_owned).collect();
        points.sort();
        points.dedup();
        points
    };
    // Of a far larger mesh only the cross in the middle shows, and it ends on the frame.
    let [fitting, larger] = [edges(0.0, 1.0), edges(-99.5, 100.5)];
    assert_eq!([fitting.len(), larger.len()], [9, 5]);
    assert!(larger.iter().all(|point| fitting.contains(point)), "{larger:?}");
}

#[test]
fn values_that_are_fetched_in_turn_make_the_same_files() {
    let mesh = Mesh::unit_box(Shape::Triangle, &[2, 1]).unwrap();
    let fields: [Vec<f64>; 2] = [4, 15].map(|count| (0..count).map(f64::from).collect());
    let fetch = |k: usize| Ok(fields[k].clone());
    let [mut given, mut promised] = [(); 2].map(|()| Vtu::new(&mesh, 2).unwrap());
    given.cell_data("c", &fields[0]).unwrap();
    given.point_data("p", &fields[1]).unwrap();
    promised.promise("c", true, 0);
    promised.promise("p", false, 1);
    let [mut expected, mut found] = [Vec::new(), Vec::new()];
    given.write(&mut expected).unwrap();
    promised.write_with(&mut found, &fetch).unwrap();
    write_npy(&mut expected, &[4, 3], fields[0].repeat(3)).unwrap();
    write_npy_by_columns(&mut found, [4, 3], &|_| fetch(0)).unwrap();
    assert_eq!(found, expected);

    assert!(promised.write(&mut found).is_err() && promised.write_with(&mut found, &|_| fetch(0)).is_err());
    let lost = write_npy_by_columns(&mut found, [4, 3], &|k| {
        if k == 1 { Err(Error::Format("lost".into())) } else { fetch(0) }
    });
    assert_eq!(lost.unwrap_err().to_string(), "lost");
}

#[test]
fn an_archive_that_runs_out_of_room_says_so() {
    for room in [10, 300, 1000] {
        let failure = write_npz(&mut &mut vec![0; room][..], &[("x", &[100], &[1.0; 100])]).unwrap_err();
        assert!(
            matches!(&failure, Error::System(cause) if cause.kind() == std::io::ErrorKind::WriteZero),
            "{failure}"
        );
    }
}
