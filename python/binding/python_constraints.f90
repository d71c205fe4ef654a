!> Linear constraints on their way from Python to a solver, and back.
module thalweg_python_constraints
    use thalweg_kinds, only: dp
    use thalweg_linear_rows, only: constraint_report, linear_constraints
    use thalweg_link, only: python_link
    implicit none
    private
    public :: take_constraints, put_report

contains

    !> They travel as options, since f2py refuses arrays with no elements. The matrix is flat,
    !> column after column. Without it the constraints stay incomplete, and the solver refuses them.
    subroutine take_constraints(link, n, constraints)
        type(python_link), intent(in) :: link
        integer, intent(in) :: n
        type(linear_constraints), intent(out) :: constraints
        real(dp), allocatable :: flat(:)

        call link%get("row_lower", constraints%lower)
        call link%get("row_upper", constraints%upper)
        call link%get("matrix", flat)
        if (allocated(flat)) constraints%matrix = reshape(flat, [size(flat)/max(n, 1), n])
    end subroutine take_constraints

    subroutine put_report(link, report)
        type(python_link), intent(in) :: link
        type(constraint_report), intent(in) :: report

        if (.not. allocated(report%sides)) return
        call link%put("row_multipliers", report%multipliers)
        call link%put("bound_multipliers", report%bound_multipliers)
        call link%put("maxcv", report%violation)
        call link%put("_sides", report%sides)
        call link%put("_bound_sides", report%bound_sides)
        call link%put("_conflict", report%conflict)
        call link%put("_determined", report%determined)
    end subroutine put_report

end module thalweg_python_constraints
