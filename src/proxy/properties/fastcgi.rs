//! What a FastCGI server sends.

use futures::FutureExt;
use http::header;

use crate::fuzz::settled;
use crate::proxy::fields;
use crate::proxy::handler::fastcgi::protocol::{parse_head, put_record, read_record};

pub fn fastcgi_records(input: &[u8]) {
    let take = |mut bytes: &[u8]| {
        let record = read_record(&mut bytes).now_or_never().expect("memory never waits");
        record.ok().map(|record| (record, bytes.len()))
    };
    let mut rest = input;
    while let Some(((kind, content), left)) = take(rest) {
        let length = rest.len() - left;
        assert!(take(&rest[..length - 1]).is_none(), "a record that is cut short passes for a whole one");
        let mut written = Vec::new();
        put_record(&mut written, kind, &content);
        assert_eq!(take(&written), Some(((kind, content), 0)));
        rest = &rest[length..];
    }
}

pub fn fastcgi_head(input: &[u8]) {
    let parse = |bytes: &[u8]| {
        let parsed = parse_head(bytes).map_err(drop).transpose()?;
        Some(parsed.map(|(response, length)| (response.status(), response.headers().clone(), length)))
    };
    let Some(Ok((status, headers, length))) = settled(input, parse) else { return };
    assert!(length <= input.len() && !status.is_informational());
    assert!(headers.keys().all(|name| !fields::is_hop_by_hop(name) && name != header::CONTENT_LENGTH));
}
