<!doctype html>
<link rel="stylesheet" href="/style.css">
<h1>PHP made <?= htmlspecialchars($_SERVER['REQUEST_URI']) ?> for <?= htmlspecialchars($_SERVER['SERVER_NAME']) ?></h1>
