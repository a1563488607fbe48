"""The solver of one subdomain of Schwarz's method."""

from petsc4py import PETSc

from gark_fem.deadline import check_deadline
from gark_fem.stepping.vectors import Vec


class Subdomain:
    """A Python preconditioner that looks at the deadline before it factorises.

    PETSc sets all subdomains up in one call, which can take minutes. Every rank must have as many
    of them. The option `ranks` is the size of the whole matrix's communicator, and the options of
    the factorisation have the prefix `exact_`.
    """

    def setFromOptions(self, pc: PETSc.PC) -> None:
        self._ranks = PETSc.Options(pc.getOptionsPrefix()).getInt("ranks")
        self._exact = PETSc.PC().create(pc.comm)
        self._exact.setOptionsPrefix(f"{pc.getOptionsPrefix()}exact_")
        self._exact.setFromOptions()

    def setUp(self, pc: PETSc.PC) -> None:
        check_deadline(self._ranks)
        self._exact.setOperators(*pc.getOperators())
        self._exact.setUp()
        pc.setFailedReason(self._exact.getFailedReason())

    def apply(self, _: PETSc.PC, side: Vec, solution: Vec) -> None:
        self._exact.apply(side, solution)
