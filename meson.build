project('kmcgen', version: '0.1.0')

python = import('python').find_installation(pure: true)
package = python.get_install_dir() / 'kmcgen'

caches = ['__pycache__', 'analysis/exact/__pycache__']
foreach layer : ['model', 'formats', 'compiler', 'runtime', 'analysis', 'study', 'cli']
  caches += layer + '/__pycache__'
endforeach

install_subdir('kmcgen', install_dir: python.get_install_dir(), exclude_directories: caches)
install_subdir('templates', install_dir: package)
install_subdir('models', install_dir: package, exclude_directories: '__pycache__')
