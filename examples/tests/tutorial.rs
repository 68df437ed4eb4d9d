//! The code in the manual is that of programs which are built and run.

use std::fs::{read_dir, read_to_string};
use std::path::Path;

fn squeezed(text: &str) -> String {
    text.replace("//!", "").replace("///", "").split_whitespace().collect()
}

#[test]
fn the_manual_quotes_real_code() {
    let sources = [
        include_str!("../custom-pde/src/pde.rs"),
        include_str!("../custom-pde/src/main.rs"),
        include_str!("../poisson.rs"),
        include_str!("../elastography.rs"),
        include_str!("../energy_harvesting.rs"),
        include_str!("../finite_volumes.rs"),
        include_str!("../shape_design.rs"),
        include_str!("../../crates/invero-fem/src/mesh_motion.rs"),
        include_str!("../../crates/invero/src/lib.rs"),
        include_str!("../../crates/invero-case/src/lib.rs"),
        include_str!("../../crates/invero-fem/src/facet_form.rs"),
        include_str!("../../crates/invero-models/src/conservation/mod.rs"),
        include_str!("../../crates/invero-optim/src/sqp/settings.rs"),
        include_str!("../../crates/invero-tracking/src/lib.rs"),
    ];
    let sources = squeezed(&sources.concat());
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let listed =
        ["docs", "docs/tutorials"].into_iter().flat_map(|folder| read_dir(root.join(folder)).unwrap());
    let paths = listed.map(|entry| entry.unwrap().path()).chain([root.join("README.md")]);
    let mut count = 0;
    for path in paths.filter(|path| path.extension().is_some_and(|ending| ending == "md")) {
        let page = read_to_string(&path).unwrap();
        for block in page.split("```rust").skip(1).filter_map(|rest| rest.split("```").next()) {
            assert!(sources.contains(&squeezed(block)), "{}: {block}", path.display());
            count += 1;
        }
    }
    assert!(count >= 18);
}
