//! Uses rayon's pool only if it has threads to spare. With one, work stays on the caller's, as that of a divided model must.

fn has_spare_threads() -> bool {
    rayon::current_num_threads() > 1
}

/// Does two things at once.
pub(crate) fn both<A: Send, B: Send>(a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
    if has_spare_threads() { rayon::join(a, b) } else { (a(), b()) }
}

/// Runs a sweep on a thread of the pool. From outside it, each of the many short parallel loops would put the caller to sleep.
pub(crate) fn within_pool<T: Send>(sweep: impl FnOnce() -> T + Send) -> T {
    if has_spare_threads() { rayon::scope(|_| sweep()) } else { sweep() }
}
