//! Picks out of a text that is not YAML which objects it was to hold, and their hosts and targets.
//!
//! Indentation and brackets cannot be trusted there, so the text is taken as a flat list of keys and their words.

use serde_json::{Map, Value, json};

/// Each has only what a stand-in is made from.
pub fn objects(text: &str) -> Vec<Value> {
    let pairs = pairs(text);
    let (mut objects, mut start) = (Vec::new(), 0);
    let (mut has_version, mut has_kind, mut in_owners) = (false, false, false);
    for (index, pair) in pairs.iter().enumerate() {
        let (is_version, is_kind) = (pair.key == "apiVersion" && !in_owners, pair.key == "kind" && pair.is_outermost);
        if pair.key == "---" || (is_version && has_version) || (is_kind && has_kind) {
            objects.push(object(&pairs[start..index]));
            (start, has_version, has_kind) = (index, false, false);
        }
        (has_version, has_kind) = (has_version || is_version, has_kind || is_kind);
        in_owners = ["ownerReferences", "managedFields"].contains(&pair.key)
            || (in_owners && !pair.is_outermost && pair.key != "spec");
    }
    objects.push(object(&pairs[start..]));
    objects
}

struct Pair<'a> {
    key: &'a str,
    words: Vec<&'a str>,
    is_outermost: bool,
    /// A dash or a brace comes before it.
    starts_item: bool,
}

fn pairs(text: &str) -> Vec<Pair<'_>> {
    let (mut pairs, mut starts_item, mut word_did) = (Vec::<Pair<'_>>::new(), false, false);
    for line in text.lines().filter(|line| !line.trim_start().starts_with('#')) {
        let line = line.split(" #").next().unwrap_or_default();
        let pieces = line.split_inclusive(|c: char| c.is_whitespace() || "[]{},\"'".contains(c));
        for piece in pieces {
            let word = piece.trim_end_matches(|c: char| c.is_whitespace() || "[]{},\"'".contains(c));
            let key = match word {
                "---" if line.starts_with(word) => Some(word),
                // The key was in quotes.
                ":" => pairs.last_mut().and_then(|pair| pair.words.pop()),
                _ => word.strip_suffix(':'),
            };
            match (key, pairs.last_mut()) {
                (Some(key), _) => {
                    let starts_item = if word == ":" { word_did } else { std::mem::take(&mut starts_item) };
                    pairs.push(Pair { key, words: Vec::new(), is_outermost: line.starts_with(key), starts_item });
                }
                (None, _) if word.is_empty() || word == "-" => {}
                (None, Some(pair)) => {
                    pair.words.push(word);
                    word_did = std::mem::take(&mut starts_item);
                }
                (None, None) => pairs.push(Pair { key: "", words: vec![word], is_outermost: false, starts_item }),
            }
            starts_item |= word == "-" || piece.ends_with('{');
        }
    }
    pairs
}

fn object(pairs: &[Pair<'_>]) -> Value {
    let (metadata, spec) = (after(pairs, "metadata"), after(pairs, "spec"));
    let metadata = &metadata[..metadata.iter().position(|pair| pair.key == "spec").unwrap_or(metadata.len())];
    let spec = if spec.is_empty() { pairs } else { spec };
    let annotations = pairs.iter().filter(|pair| pair.key.contains('/')).map(|pair| (pair.key, pair.words.join(",")));
    let mut object = json!({"metadata": firsts(metadata, &["name", "namespace", "creationTimestamp"]), "spec": {}});
    object["metadata"]["annotations"] = annotations.collect();
    (object["apiVersion"], object["kind"]) = (first(pairs, "apiVersion").into(), first(pairs, "kind").into());

    let singles = ["ingressClassName", "gatewayClassName", "controller", "controllerName", "fallback"];
    let mut found = firsts(spec, &singles);
    let reference = ["group", "kind", "name", "namespace", "sectionName", "port"];
    for list in ["parentRefs", "parentRef", "targetRefs"] {
        let within = after(spec, list).iter().take_while(|pair| reference.contains(&pair.key));
        found.extend(first_pair(spec, list).map(|_| (list.into(), items(within))));
    }
    match first(pairs, "kind").unwrap_or_default() {
        "Ingress" => {
            let hosts = spec.iter().filter(|pair| pair.key == "host").flat_map(names);
            let mut rules: Vec<_> = hosts.map(|host| json!({"host": host})).collect();
            let has_hostless = spec.iter().filter(|pair| pair.key == "http").count() > rules.len();
            rules.extend(has_hostless.then(|| json!({})));
            let tls = after(spec, "tls").iter().take_while(|pair| ["hosts", "secretName"].contains(&pair.key));
            found.extend([("rules".into(), rules.into()), ("tls".into(), items(tls))]);
            found.extend(first_pair(spec, "defaultBackend").map(|_| ("defaultBackend".into(), json!({}))));
        }
        "Gateway" | "ListenerSet" => {
            let fields = ["name", "hostname", "port", "protocol", "allowedRoutes", "tls"];
            let starts = |pair: &Pair<'_>| pair.starts_item && fields.contains(&pair.key);
            let mut listeners = Vec::new();
            let within = after(spec, "listeners");
            for item in within.chunk_by(|before, next| before.key == "certificateRefs" || !starts(next)) {
                let mut listener = firsts(item, &fields[..4]);
                let has_place = listener.keys().any(|key| key != "name");
                listener.extend(first_pair(item, "allowedRoutes").map(|_| ("allowedRoutes".into(), json!({}))));
                listeners.extend(has_place.then_some(listener));
            }
            found.insert("listeners".into(), listeners.into());
            found.extend(first_pair(spec, "allowedListeners").map(|_| ("allowedListeners".into(), json!({}))));
        }
        _ => {
            let hosts = first_pair(spec, "hostnames").or_else(|| first_pair(spec, "hosts"));
            found.insert("hosts".into(), hosts.into_iter().flat_map(names).collect());
            let settings = ["enabled", "secret", "issuer", "onDemand", "redirect", "minVersion", "alpn"];
            let tls = after(spec, "tls");
            let end = tls.iter().position(|pair| !settings.contains(&pair.key)).unwrap_or(tls.len());
            let mut policy = firsts(&tls[..end], &settings);
            policy.extend(firsts(tls, &["issuer"]));
            found.insert("tls".into(), policy.into());
            found.extend(first_pair(spec, "layer4").map(|_| ("layer4".into(), json!([]))));
        }
    }
    object["spec"] = found.into();
    object
}

/// The first word, and the later ones that are more than a key which has lost its colon.
fn names<'a>(pair: &Pair<'a>) -> Vec<&'a str> {
    let words = pair.words.iter().enumerate();
    words.filter(|(index, word)| *index == 0 || word.contains('.')).map(|(_, word)| *word).collect()
}

fn items<'a>(pairs: impl Iterator<Item = &'a Pair<'a>>) -> Value {
    let mut items = Vec::<Map<_, _>>::new();
    for pair in pairs {
        let entry = (
            pair.key.to_owned(),
            match pair.key {
                "hosts" => names(pair).into(),
                _ => pair.words.first().copied().into(),
            },
        );
        match items.last_mut().filter(|item| !pair.starts_item && !item.contains_key(pair.key)) {
            Some(item) => item.extend([entry]),
            None => items.push(Map::from_iter([entry])),
        }
    }
    items.into()
}

fn firsts(pairs: &[Pair<'_>], keys: &[&str]) -> Map<String, Value> {
    keys.iter().filter_map(|key| Some(((*key).into(), first(pairs, key)?.into()))).collect()
}

fn first<'a>(pairs: &[Pair<'a>], key: &str) -> Option<&'a str> {
    first_pair(pairs, key)?.words.first().copied()
}

fn first_pair<'p, 'a>(pairs: &'p [Pair<'a>], key: &str) -> Option<&'p Pair<'a>> {
    pairs.iter().find(|pair| pair.key == key)
}

fn after<'p, 'a>(pairs: &'p [Pair<'a>], key: &str) -> &'p [Pair<'a>] {
    pairs.iter().position(|pair| pair.key == key).map_or(&[], |index| &pairs[index + 1..])
}
