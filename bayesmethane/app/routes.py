"""What the browser can ask for. Each change is answered with the page as it then stands."""

import io
import time
from collections.abc import Iterator
from contextlib import contextmanager

from flask import (
    Blueprint,
    abort,
    current_app,
    redirect,
    render_template,
    request,
    send_file,
    send_from_directory,
    url_for,
)
from werkzeug import Response

from bayesmethane.app.analysis import Analysis
from bayesmethane.app.examples import EXAMPLES, example_files
from bayesmethane.app.notices import notice
from bayesmethane.app.outcome import Outcome
from bayesmethane.app.runs import Run
from bayesmethane.app.uploads import LIMIT_BYTES
from bayesmethane.messages import Message

routes = Blueprint("page", __name__)

_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)
_SUBJECTS = "subjects.csv"
_STAGES = {
    "starting": "Reading the files.",
    "compiling": "Preparing the model. The first time, it is compiled, which takes a while.",
    "sampling": "Sampling.",
    "summarising": "Checking the result and writing the report.",
    "fitting_each": "{done} of {total} recordings are done.",
}


@routes.get("/")
def start() -> Response:
    """Every visit to the printed address begins an analysis of its own."""
    return redirect(url_for(".show", key=current_app.extensions["analyses"].new()))


@routes.get("/<key>")
def show(key: str) -> str:
    with _analysis(key) as analysis:
        return _page(key, analysis)


@routes.put("/<key>/file")
def upload(key: str) -> tuple[str, int]:
    with _analysis(key) as analysis:
        try:
            analysis.add(request.args["name"], request.stream)
        except OSError as error:
            abort(507, Message("app_not_stored", cause=error.strerror))
    return "", 204


@routes.post("/<key>")
def change(key: str) -> str:
    """The form holds the fields that were changed, and perhaps an action."""
    texts = request.form.to_dict()
    action, _, argument = texts.pop("action", "").partition(":")
    with _analysis(key) as analysis:
        if action == "cancel":
            if analysis.run:
                analysis.run.cancel()
        elif request.args.get("revision") != str(analysis.revision):
            analysis.news.append(Message("app_changed_elsewhere"))
        else:
            if texts:
                analysis.set(texts)
            _act(analysis, action, argument)
        return _page(key, analysis)


def _act(analysis: Analysis, action: str, argument: str) -> None:
    if action == "fit":
        analysis.fit()
    elif action == "remove":
        analysis.remove(argument)
    elif action == "clear":
        for path in list(analysis.files.values()):
            analysis.remove(path.name)
    elif action == "subjects":
        analysis.add(_SUBJECTS, io.BytesIO(analysis.preview.proposed_subjects()))
    elif action == "example" and argument in EXAMPLES:
        for name, content in example_files(argument).items():
            analysis.add(name, io.BytesIO(content))


@routes.get("/<key>/progress")
def progress(key: str) -> dict[str, object]:
    with _analysis(key) as analysis:
        return _progress(analysis.run or abort(404))


@routes.get("/<key>/subjects.csv")
def subjects(key: str) -> Response:
    with _analysis(key) as analysis:
        content = io.BytesIO(analysis.preview.proposed_subjects())
    return send_file(content, as_attachment=True, download_name=_SUBJECTS)


@routes.get("/<key>/results/<path:name>")
def result(key: str, name: str) -> Response:
    with _analysis(key) as analysis:
        response = send_from_directory(_finished(analysis).results, name)
    response.headers["Content-Security-Policy"] = _REPORT_POLICY
    return response


@routes.get("/<key>/results.zip")
def download(key: str) -> Response:
    with _analysis(key) as analysis:
        content = _finished(analysis).zipped()
    return send_file(content, as_attachment=True, download_name="results.zip")


@contextmanager
def _analysis(key: str) -> Iterator[Analysis]:
    analysis = current_app.extensions["analyses"].get(key) or abort(404, Message("app_no_page"))
    with analysis.lock:
        yield analysis


def _finished(analysis: Analysis) -> Run:
    run = analysis.run
    return run if run and run.state == "done" else abort(404, Message("app_no_results"))


def _progress(run: Run) -> dict[str, object]:
    stage, done, total = run.step()
    elapsed = "{:.0f}:{:02.0f}".format(*divmod(int(time.monotonic() - run.started), 60))
    words = _STAGES[stage].format(done=done, total=total)
    return {"state": run.state, "words": words, "done": done, "total": total, "elapsed": elapsed}


def _page(key: str, analysis: Analysis) -> str:
    news, analysis.news = analysis.news, []
    run = analysis.run
    return render_template(
        "page.html",
        key=key,
        analysis=analysis,
        preview=analysis.preview,
        run=run,
        state=run and run.state,
        news=news,
        notice=notice,
        Outcome=Outcome,
        limit=LIMIT_BYTES,
    )
