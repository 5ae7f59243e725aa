from kmcgen.formats.files import load, save
