//! PHP and FastCGI, against php-fpm.

use std::process::Command;

use super::*;

/// php-fpm with the example's settings, on a port of its own.
pub struct PhpFpm {
    pub port: u16,
    process: Process,
    _folder: Folder,
}

impl PhpFpm {
    pub async fn start() -> Self {
        let (port, folder) = (free_port(), Folder::default());
        let settings = std::fs::read_to_string(repository("examples/dev/php-fpm.conf")).unwrap();
        let mut command = Self::command();
        command.arg("--allow-to-run-as-root").arg("--prefix").arg(repository("")).arg("--fpm-config");
        command.arg(folder.write("php-fpm.conf", settings.replace(":9000", &format!(":{port}"))));
        Self { port, process: Process::spawn(&mut command).listening(port).await, _folder: folder }
    }

    /// Debian puts the version in the program's name.
    fn command() -> Command {
        let installed = std::fs::read_dir("/usr/sbin").into_iter().flatten().flatten();
        let versioned = installed
            .filter(|entry| entry.file_name().to_string_lossy().starts_with("php-fpm"))
            .map(|entry| entry.path());
        versioned.max().map_or_else(|| tool("php-fpm"), Command::new)
    }
}

/// Its workers would outlive a kill.
impl Drop for PhpFpm {
    fn drop(&mut self) {
        self.process.signal(Signal::TERM);
        let address = loopback(self.port);
        let deadline = std::time::Instant::now() + PATIENCE;
        while std::net::TcpStream::connect(address).is_ok() && std::time::Instant::now() < deadline {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }
}

/// Serves a new folder of scripts with this action, in which `ROOT` stands for the folder.
async fn serve_php(action: &str) -> (Lintel, Folder, PhpFpm) {
    let (php, folder) = (PhpFpm::start().await, Folder::default());
    for name in ["index.php", "admin/index.php", "tool.php", ".hidden/x.php"] {
        folder.write(&format!("www/{name}"), REPORT);
    }
    let root = folder.path("www").display().to_string();
    let config = lintel_config(&format!("fileRoots: [{{path: {root}}}]"));
    let site = plain_site(&format!("routes: [{{{}}}]", action.replace("ROOT", &root)));
    (Lintel::start(yaml![Service::new("php").endpoint(loopback(php.port)), config, site]).await, folder, php)
}

#[tokio::test]
async fn a_script_gets_the_request_as_cgi_variables_that_a_client_cannot_forge() {
    let (lintel, folder, _php) = serve_php("php: {service: php, root: ROOT, params: {APP_ENV: 'dev {host}'}}").await;
    let request = lintel.get(&url("/tool.php/a%20b?x=1")).header("x-user", "ann").header("x_user", "forged");
    let seen = request.header("proxy", "http://evil.test").header("cookie", &"c".repeat(30_000)).await.json();
    for (name, value) in [
        ("SCRIPT_FILENAME", folder.path("www/tool.php").to_str().unwrap()),
        ("SCRIPT_NAME", "/tool.php"),
        ("PATH_INFO", "/a b"),
        ("REQUEST_URI", "/tool.php/a%20b?x=1"),
        ("QUERY_STRING", "x=1"),
        ("REMOTE_ADDR", "127.0.0.1"),
        ("HTTP_HOST", "a.test"),
        ("HTTP_X_USER", "ann"),
        ("HTTP_COOKIE", &"c".repeat(30_000)),
        ("APP_ENV", "dev a.test"),
    ] {
        assert_eq!(seen[name], value, "{name}");
    }
    assert!(seen["HTTP_PROXY"].is_null() && seen["HTTPS"].is_null());
    assert_eq!(lintel.get(&url("/any/route")).await.json()["SCRIPT_NAME"], "/index.php");
    assert_eq!(
        [lintel.get(&url("/none.php")).await.status, lintel.get(&url("/.hidden/x.php")).await.status],
        [404, 404]
    );
}

#[tokio::test]
async fn bodies_pass_both_ways_with_the_scripts_status_and_headers() {
    let (lintel, folder, _php) = serve_php("php: {service: php, root: ROOT}").await;
    let script = "<?php http_response_code(201); setcookie('a', '1'); setcookie('b', '2'); error_log('noise'); readfile('php://input');";
    folder.write("www/copy.php", script);
    let large = "0123456789".repeat(100_000);
    let reply = lintel.h2().request("PUT", &url("/copy.php")).body(large.clone()).await;
    assert!(reply.status == 201 && reply.text() == large);
    assert_eq!(reply.headers.get_all("set-cookie").iter().collect::<Vec<_>>(), ["a=1", "b=2"]);
    assert_eq!(
        lintel.curl(&["-H", "Transfer-Encoding: chunked", "--data", "unsized", &url("/copy.php")]).ok(),
        "unsized"
    );
    assert_eq!(lintel.request("HEAD", &url("/copy.php")).await.status, 201);
}

#[tokio::test]
async fn a_script_may_write_more_than_any_buffer_holds_before_it_reads_its_input() {
    let (lintel, folder, _php) = serve_php("php: {service: php, root: ROOT}").await;
    let script = "<?php for ($i = 0; $i < 32; $i++) echo str_repeat('x', 1 << 20);
        echo stream_copy_to_stream(fopen('php://input', 'r'), fopen('/dev/null', 'w'));";
    folder.write("www/eager.php", script);
    for client in [lintel.clone(), lintel.h2()] {
        let reply = client.request("PUT", &url("/eager.php")).body(vec![0; 32 << 20]).await;
        assert_eq!(reply.body.slice(32 << 20..), (32 << 20).to_string());
    }
}

#[tokio::test]
async fn with_files_static_ones_are_served_and_source_code_never_is() {
    let (lintel, folder, _php) = serve_php("php: {service: php, root: ROOT, files: {root: ROOT}}").await;
    for name in ["upload.jpg", "config.php.bak", "LOUD.PHP"] {
        folder.write(&format!("www/{name}"), "<?php echo 'ran';");
    }
    assert_eq!(lintel.get(&url("/upload.jpg")).await.text(), "<?php echo 'ran';");
    for (target, script) in [
        ("/", "/index.php"),
        ("/admin/", "/admin/index.php"),
        ("/tool.php/x", "/tool.php"),
        ("/upload.jpg/x.php", "/index.php"),
    ] {
        assert_eq!(lintel.get(&url(target)).await.json()["SCRIPT_NAME"], script, "{target}");
    }
    assert_eq!(lintel.get(&url("/admin")).await.header("location"), Some("/admin/"));
    assert_eq!(
        [lintel.get(&url("/config.php.bak")).await.status, lintel.get(&url("/LOUD.PHP")).await.status],
        [404, 404]
    );
}

#[tokio::test]
async fn fastcgi_runs_the_script_that_its_parameters_name() {
    let (lintel, _folder, _php) = serve_php("fastcgi: {service: php, params: {SCRIPT_FILENAME: ROOT/tool.php}}").await;
    let seen = lintel.get(&url("/any/path")).await.json();
    assert!(seen["SCRIPT_FILENAME"].as_str().unwrap().ends_with("/tool.php") && seen["SCRIPT_NAME"] == "/any/path");
}

#[tokio::test]
async fn a_server_that_is_silent_breaks_off_or_speaks_http_is_an_error_and_not_a_short_page() {
    let silent = Backend::raw(async |mut peer| drop(peer.read_to_end().await));
    let answering = |bytes: &'static [u8]| {
        Backend::raw(move |mut peer| async move {
            peer.read_until("\x01\x05\x00\x01\x00\x00\x00\x00").await;
            peer.send(bytes).await;
        })
    };
    let (cut, http) = (
        answering(b"\x01\x06\x00\x01\x00\x0c\x00\x00A: b\r\n\r\nhalf"),
        answering(b"HTTP/1.1 400 Bad Request\r\n\r\n"),
    );
    let fields = "
        routes:
          - {match: {path: /silent}, timeouts: {read: 50ms}, fastcgi: {service: silent}}
          - {match: {path: /cut}, fastcgi: {service: cut}}
          - fastcgi: {service: http}";
    let lintel =
        Lintel::start(yaml![silent.service("silent"), cut.service("cut"), http.service("http"), plain_site(fields)])
            .await;
    assert_eq!([lintel.get(&url("/silent")).await.status, lintel.get(&url("/")).await.status], [504, 502]);
    assert!(lintel.get(&url("/cut")).try_send().await.is_err());
}

const REPORT: &str = "<?php echo json_encode($_SERVER);";
