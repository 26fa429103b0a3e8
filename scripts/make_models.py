"""Write the built-in problems into models/ and petab_problems/. Run it with: make models"""

from pathlib import Path

from epistrata.generator.ethiopia.models import TITLES, ethiopia_files, problem_name
from epistrata.generator.storage import write_files


def built_in_files() -> dict[str, bytes]:
    """By their paths in the repository."""
    paths = {}
    for model in TITLES:
        name, files = problem_name(model), ethiopia_files(model)
        paths[f"models/{name}.xml"] = files["model.xml"]
        paths |= {f"petab_problems/{name}/{file}": content for file, content in files.items()}
    return paths


if __name__ == "__main__":
    write_files(Path(__file__).parents[1], built_in_files())
