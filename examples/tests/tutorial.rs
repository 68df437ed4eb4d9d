//! The code in the manual is that of programs which are built and run.

fn squeezed(text: &str) -> String {
    text.replace("//!", "").split_whitespace().collect()
}

#[test]
fn the_manual_quotes_real_code() {
    let sources = [
        include_str!("../custom-pde/src/pde.rs"),
        include_str!("../custom-pde/src/main.rs"),
        include_str!("../poisson.rs"),
        include_str!("../elastography.rs"),
        include_str!("../finite_volumes.rs"),
        include_str!("../../crates/invero/src/lib.rs"),
        include_str!("../../crates/invero-case/src/lib.rs"),
    ];
    let sources = squeezed(&sources.concat());
    for page in [
        include_str!("../../docs/tutorials/2-the-library.md"),
        include_str!("../../docs/tutorials/3-your-own-pde.md"),
        include_str!("../../docs/tutorials/6-your-own-discretization.md"),
        include_str!("../../docs/case-library.md"),
        include_str!("../../README.md"),
    ] {
        let blocks: Vec<_> =
            page.split("```rust").skip(1).filter_map(|rest| rest.split("```").next()).collect();
        assert!(!blocks.is_empty());
        blocks.iter().for_each(|block| assert!(sources.contains(&squeezed(block)), "{block}"));
    }
}
