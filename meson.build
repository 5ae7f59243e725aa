project('kmcgen', version: '0.1.0')

python = import('python').find_installation(pure: true)
package = python.get_install_dir() / 'kmcgen'

# Meson cannot leave out a folder by its name alone.
listing = 'import pathlib; print(*(p.relative_to("kmcgen") for p in pathlib.Path("kmcgen").rglob("__pycache__")))'
caches = run_command(python, '-c', 'import os, sys; os.chdir(sys.argv[1]); ' + listing, meson.project_source_root(),
                     check: true).stdout().split()

install_subdir('kmcgen', install_dir: python.get_install_dir(), exclude_directories: caches)
install_subdir('templates', install_dir: package)
install_subdir('models', install_dir: package, exclude_directories: '__pycache__')
