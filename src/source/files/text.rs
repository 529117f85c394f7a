//! Decodes a file as editors and shells save it.

/// UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let text = match bytes.as_slice() {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("is UTF-32: save it as UTF-8".into()),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let valid = error.as_bytes().iter().take(error.utf8_error().valid_up_to());
            format!("line {} is not UTF-8: save the file as UTF-8", valid.filter(|&&byte| byte == b'\n').count() + 1)
        })?,
    };
    // Files joined with `cat` have a mark at the start of each part.
    match text.contains(MARK) {
        true => Ok(text.split_inclusive('\n').map(|line| line.trim_start_matches(MARK)).collect()),
        false => Ok(text),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| rest.is_empty()).ok_or_else(|| "is broken UTF-16: save it as UTF-8".into())
}

const MARK: char = '\u{feff}';
