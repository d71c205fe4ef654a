/* The base class of Result: a dictionary whose items can be read as attributes. Python's own
 * __getattr__ runs only after a failed search has made an exception, which is slow. */
#include "session.h"

/* Whether the class or one of its bases defines the name, which a field then does not hide. */
static int is_in_class(PyTypeObject *type, PyObject *name)
{
    int found = 0;
    for (Py_ssize_t i = 0; !found && i < PyTuple_GET_SIZE(type->tp_mro); i++) {
        PyTypeObject *base = (PyTypeObject *)PyTuple_GET_ITEM(type->tp_mro, i);
#if PY_VERSION_HEX >= 0x030C0000
        PyObject *members = PyType_GetDict(base);
#else
        PyObject *members = Py_NewRef(base->tp_dict);
#endif
        found = PyDict_Contains(members, name) == 1;
        Py_DECREF(members);
    }
    return found;
}

static PyObject *get_attribute(PyObject *self, PyObject *name)
{
    if (!PyUnicode_Check(name) || is_in_class(Py_TYPE(self), name)) {
        return PyObject_GenericGetAttr(self, name);
    }
    PyObject *field = PyObject_GetItem(self, name);
    if (field || !PyErr_ExceptionMatches(PyExc_KeyError)) return field;
    return PyErr_Format(PyExc_AttributeError, "this result has no field %R", name);
}

PyObject *new_fields_type(void)
{
    /* Unless these are named again, a subclass of dict reaches them through a search by name. */
    PyType_Slot slots[] = {
        {Py_mp_subscript, (void *)PyDict_Type.tp_as_mapping->mp_subscript},
        {Py_sq_contains, (void *)PyDict_Contains},
        {Py_tp_getattro, (void *)get_attribute},
        {0, NULL},
    };
    PyType_Spec spec = {"thalweg._core.Fields", 0, 0, Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
                        slots};
    return PyType_FromSpecWithBases(&spec, (PyObject *)&PyDict_Type);
}
