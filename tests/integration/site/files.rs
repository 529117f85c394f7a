//! Static files.

use std::os::unix::fs::symlink;

use super::*;

/// Serves `www` of a new folder, which is the allowed root, with these further settings.
async fn serve_folder(settings: &str) -> (Lintel, Folder) {
    let folder = Folder::default();
    folder.write("www/index.html", "home");
    folder.write("www/docs/index.html", "docs");
    folder.write("www/digits.txt", "0123456789");
    let config = lintel_config(&format!("fileRoots: [{{path: {:?}}}]", folder.path("")));
    let site = plain_site(&format!("routes: [{{files: {{root: {:?}, {settings}}}}}]", folder.path("www")));
    (Lintel::start(yaml![config, site]).await, folder)
}

#[tokio::test]
async fn files_and_indexes_are_served_with_their_types_and_folders_get_their_slash() {
    let (lintel, folder) = serve_folder("").await;
    let large: Vec<u8> = (0..1_000_000_u32).map(|number| (number % 251) as u8).collect();
    folder.write("www/a b/é.wasm", &large);
    let reply = lintel.h2().get(&url("/a%20b/%C3%A9.wasm")).await;
    assert!(reply.body == large && reply.header("content-type") == Some("application/wasm"));
    let home = lintel.get(&url("/")).await;
    assert_eq!((home.text(), home.header("content-type")), ("home", Some("text/html; charset=utf-8")));
    assert_eq!(lintel.get(&url("/docs/")).await.text(), "docs");
    let bare = lintel.get(&url("//docs?x")).await;
    assert_eq!((bare.status, bare.header("location")), (308, Some("/docs/?x")));
    let head = lintel.request("HEAD", &url("/digits.txt")).await;
    assert_eq!((head.header("content-length"), head.text()), (Some("10"), ""));
    let post = lintel.request("POST", &url("/digits.txt")).await;
    assert_eq!((post.status, post.header("allow")), (405, Some("GET, HEAD")));
    for missing in ["/nothing", "/a%20b/", "/digits.txt/", "/digits.txt/x", &format!("/{}", "x".repeat(5000))] {
        assert_eq!(lintel.get(&url(missing)).await.status, 404, "{missing}");
    }
}

#[tokio::test]
async fn nothing_outside_the_root_or_hidden_in_it_is_served() {
    let (lintel, folder) = serve_folder("tryFiles: ['{path}', '/{query.name}']").await;
    for name in ["secret.txt", "www-private/secret.txt", "www/.git/config", "www/.env"] {
        folder.write(name, "secret");
    }
    folder.write("www/.well-known/security.txt", "public");
    for (link, target) in [
        ("out.txt", "../secret.txt"),
        ("up", ".."),
        ("twin", "../www-private"),
        ("loop", "loop"),
        ("in.txt", "digits.txt"),
    ] {
        symlink(target, folder.path(&format!("www/{link}"))).unwrap();
    }
    symlink(folder.path("secret.txt"), folder.path("www/absolute.txt")).unwrap();
    tool("mkfifo").arg(folder.path("www/pipe")).run().ok();

    let links = ["/out.txt", "/up/secret.txt", "/twin/secret.txt", "/absolute.txt", "/loop", "/pipe"];
    let spellings = ["/../secret.txt", "/%2e%2e/secret.txt", "/..%2Fsecret.txt", "/x?name=../secret.txt", "/x?name=.."];
    for target in [&links[..], &spellings, &["/.git/config", "/%2Eenv", "/x?name=.env"]].concat() {
        let reply =
            lintel.get(&url(&format!("{target}{}name=none", if target.contains('?') { "&" } else { "?" }))).await;
        assert!(!reply.text().contains("secret") && reply.status < 500, "{target}: {}", reply.status);
    }
    assert_eq!(lintel.get(&url("/in.txt")).await.text(), "0123456789");
    assert_eq!(lintel.get(&url("/.well-known/security.txt")).await.text(), "public");
}

#[tokio::test]
async fn a_root_must_lie_in_a_folder_that_is_open_to_its_namespace_also_through_links() {
    let folder = Folder::default();
    for name in ["open/v2/.f", "theirs/.f", "closed/.f", "open-not/.f"] {
        folder.write(name, "served");
    }
    symlink("v2", folder.path("open/current")).unwrap();
    symlink("../closed", folder.path("open/escape")).unwrap();
    let roots = format!(
        "fileRoots: [{{path: {:?}}}, {{path: {:?}, namespaces: [other]}}]",
        folder.path("open"),
        folder.path("theirs")
    );
    let cases = [
        ("open/current", 200),
        ("open/escape", 404),
        ("theirs", 503),
        ("closed", 503),
        ("open-not", 503),
        ("open/../closed", 503),
    ];
    let routes = cases.iter().enumerate().map(|(index, (root, _))| {
        format!("{{match: {{path: /{index}}}, rewrite: /.f, files: {{root: {:?}, dotfiles: true}}}}", folder.path(root))
    });
    let site = plain_site(&format!("routes: [{}]", routes.collect::<Vec<_>>().join(", ")));
    let lintel = Lintel::start(yaml![lintel_config(&roots), site]).await;
    for (index, (root, status)) in cases.into_iter().enumerate() {
        assert_eq!(lintel.get(&url(&format!("/{index}"))).await.status, status, "{root}");
    }
}

#[tokio::test]
async fn validators_and_ranges_work_and_a_changed_file_gets_a_new_tag() {
    let (lintel, folder) = serve_folder("").await;
    let get = || lintel.get(&url("/digits.txt"));
    let first = get().await;
    let (tag, date) = (first.header("etag").unwrap(), first.header("last-modified").unwrap());
    for (name, value, status) in [
        ("if-none-match", &*format!("\"other\", W/{tag}"), 304),
        ("if-none-match", "\"other\"", 200),
        ("if-modified-since", date, 304),
        ("if-match", "\"other\"", 412),
        ("if-unmodified-since", "Sat, 01 Jan 2000 00:00:00 GMT", 412),
        ("range", "bytes=10-", 416),
    ] {
        assert_eq!(get().header(name, value).await.status, status, "{name}: {value}");
    }
    let part = get().header("range", "bytes=2-4").header("if-range", tag).await;
    assert_eq!((part.status, part.text(), part.header("content-range")), (206, "234", Some("bytes 2-4/10")));
    assert_eq!(get().header("range", "bytes=-2").await.text(), "89");

    folder.write("www/digits.txt", "changed");
    assert_eq!(get().header("range", "bytes=2-4").header("if-range", tag).await.text(), "changed");
}

#[tokio::test]
async fn a_precompressed_twin_is_sent_to_clients_that_accept_it() {
    let (lintel, folder) = serve_folder("precompressed: [zstd, br, gzip]").await;
    folder.write("www/digits.txt.gz", "as gzip");
    folder.write("www/digits.txt.br", "as br");
    for (accepted, encoding, body) in
        [("gzip, br, zstd", Some("br"), "as br"), ("gzip", Some("gzip"), "as gzip"), ("zstd", None, "0123456789")]
    {
        let reply = lintel.get(&url("/digits.txt")).header("accept-encoding", accepted).await;
        assert_eq!((reply.header("content-encoding"), reply.text()), (encoding, body));
        assert_eq!(
            (reply.header("content-type"), reply.header("vary")),
            (Some("text/plain; charset=utf-8"), Some("Accept-Encoding"))
        );
    }
}

#[tokio::test]
async fn a_config_map_serves_a_single_page_application_and_follows_its_changes() {
    let site = plain_site(
        "routes: [{files: {configMap: app, index: [app.html], tryFiles: ['{path}', '{path}.html', /app.html]}}]",
    );
    let app = |script| config_map("app", &[("app.html", "shell"), ("about.html", "about"), ("app.js", script)]);
    let lintel = Lintel::start(yaml![app("one"), site]).await;
    for (target, body) in [("/", "shell"), ("/app.js", "one"), ("/about", "about"), ("/users/7", "shell")] {
        assert_eq!(lintel.get(&url(target)).await.text(), body);
    }
    let tag = lintel.get(&url("/app.js")).await.header("etag").unwrap().to_owned();
    let again = || lintel.get(&url("/app.js")).header("if-none-match", &tag);
    assert_eq!(again().await.status, 304);
    lintel.apply(yaml![app("two"), site]).await;
    assert_eq!(again().header("range", "bytes=1-").await.text(), "wo");
}
