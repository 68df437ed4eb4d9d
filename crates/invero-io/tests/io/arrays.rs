use std::path::{Path, PathBuf};

use invero_io::array::{Array, ArrayFile, read_npz, read_sparse, write_npy, write_npz};
use invero_io::{Result, Staged};
use proptest::prelude::*;
use proptest::sample::Index;

use crate::{damaged, seeded};

const FILES: [&str; 8] = [
    "c-f8.npy",
    "fortran-big-f4.npy",
    "compressed.npz",
    "compressed.mat",
    "array.mtx",
    "coordinate.mtx",
    "text.csv",
    "plain.mat",
];

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/arrays").join(name)
}

fn whole(path: &Path, name: Option<&str>) -> Result<Array> {
    ArrayFile::open(path, name).and_then(|file| file.columns(0..file.shape().1))
}

#[test]
fn every_format_gives_the_same_columns_either_way_round() {
    for name in FILES {
        let file = ArrayFile::open(&path(name), (name == "plain.mat").then_some("states")).unwrap();
        assert_eq!(
            (file.shape(), file.columns(1..3).unwrap().into_values()),
            ((3, 4), vec![-1.5, 2.5, 6.5, -0.5, 3.5, 7.5]),
            "{name}"
        );
        assert_eq!(file.transposed().columns(2..3).unwrap().into_values(), [5.5, 6.5, 7.5, 8.5], "{name}");
    }
    assert_eq!(read_sparse(&path("symmetric.mtx")).unwrap().to_dense().as_slice(), [2.0, -1.0, -1.0, 0.0]);
}

#[test]
fn what_is_written_is_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let values = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
    let single = folder.path().join("a.npy");
    let archive = folder.path().join("a.npz");
    Staged::new(&single, |out| write_npy(out, &[2, 3], values)).unwrap().commit().unwrap();
    Staged::new(&archive, |out| write_npz(out, &[("a", &[2, 3], &values), ("b", &[], &[7.0])]))
        .unwrap()
        .commit()
        .unwrap();
    let expected = Array::new(2, 3, values.into()).unwrap();
    assert_eq!(whole(&single, None).unwrap(), expected);
    assert_eq!(
        read_npz(&archive).unwrap(),
        [("a".into(), expected), ("b".into(), Array::new(1, 1, vec![7.0]).unwrap())]
    );
}

#[test]
fn a_sparse_matlab_matrix_is_filled_out_and_version_4_is_read() {
    // As SciPy reads them.
    assert_eq!(
        whole(&path("sparse.mat"), None).unwrap().into_values(),
        [
            0.2717190023531588,
            0.03440693567802455,
            0.8479694301231584,
            0.7573620123571221,
            0.46982387427320615,
            0.5657547308350559,
            0.9870333435599575,
            0.25813020175160895,
            0.8459573439320407,
            0.3258834081273855,
            0.6460150798913267,
            0.8173901430779064,
            0.24728474038832604,
            0.13665200788665877,
            0.7343028775489074,
            0.19967725815300985,
            0.12370525495947704,
            0.7726163503831625,
            0.7475861752250856,
            0.8451430809582015
        ]
    );
    assert_eq!(
        whole(&path("version-4.mat"), None).unwrap().into_values()[..3],
        [0.12442859823434937, 0.17382817662362737, 0.5168349367640347]
    );
}

#[test]
fn what_cannot_be_read_is_named() {
    let cases = [
        ("complex.npy", None, "is complex"),
        ("cube.npy", None, "reshape"),
        ("plain.mat", None, "say which"),
        ("compressed.npz", Some("v"), "named \"v\""),
    ];
    for (file, name, words) in cases {
        let message = whole(&path(file), name).unwrap_err().to_string();
        assert!(message.contains(words) && message.contains(file), "{message}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_file_is_an_error_or_an_array(which in prop::sample::select([&FILES[..], &["sparse.mat", "version-4.mat"]].concat()), cut: Option<Index>, edits in prop::collection::vec(any::<(Index, u8)>(), 1..4)) {
        let bytes = damaged(&std::fs::read(path(which)).unwrap(), &edits);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &bytes[..cut.map_or(bytes.len(), |cut| cut.index(bytes.len()))]).unwrap();
        if let Ok(array) = whole(file.path(), None) {
            prop_assert_eq!(array.shape().0 * array.shape().1, array.into_values().len());
        }
    }
}
