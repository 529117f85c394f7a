//! The paths that are taken out of HTTP/2 and HTTP/3 field blocks.

use crate::fuzz::arrivals;
use crate::proxy::http::{PathFilter, take_from};

pub fn http2_paths(input: &[u8]) {
    let wire = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", input].concat();
    let (passed, paths) = filter([&wire[..]]);
    assert_eq!(filter(arrivals(&wire)), (passed.clone(), paths), "it depends on how the bytes arrive");
    assert!(wire.starts_with(&passed) || passed.windows(2).any(|two| two == b"/%"), "it was changed for nothing");
}

pub fn http3_pseudo_headers(input: &[u8]) {
    if let Some((replacement, taken)) = take_from(input) {
        assert!(taken.path.is_some() || taken.is_websocket);
        assert!(take_from(&replacement).is_none(), "something was left in");
    }
}

/// What h2 gets, and the paths of the first streams.
fn filter<'a>(arrivals: impl IntoIterator<Item = &'a [u8]>) -> (Vec<u8>, [Option<bytes::Bytes>; 3]) {
    let (mut filter, mut passed, mut seen) = (PathFilter::default(), Vec::new(), 0);
    for arrived in arrivals {
        let new = &arrived[std::mem::replace(&mut seen, arrived.len())..];
        passed.extend(&new[..filter.receive(new)]);
        passed.extend(std::iter::from_fn(|| filter.release(100)).flatten());
    }
    (passed, [1, 3, 5].map(|stream| filter.path_of(stream)))
}
