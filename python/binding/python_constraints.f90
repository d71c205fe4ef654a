!> Linear constraints on their way from Python to a solver, and back.
module thalweg_python_constraints
    use thalweg_kinds, only: dp
    use thalweg_linear_rows, only: constraint_report, linear_constraints
    use thalweg_link, only: python_link
    implicit none
    private
    public :: take_constraints, put_report

contains

    !> `normals` is the transpose of the matrix, as which NumPy's usual layout arrives uncopied.
    !> If memory runs out the constraints stay unallocated, and the solver refuses them.
    subroutine take_constraints(normals, lower, upper, constraints)
        real(dp), intent(in) :: normals(:, :), lower(:), upper(:)
        type(linear_constraints), intent(out) :: constraints
        integer :: stat

        allocate (constraints%matrix(size(lower), size(normals, 1)), constraints%lower(size(lower)), &
            constraints%upper(size(lower)), stat=stat)
        if (stat /= 0) return
        constraints%matrix(:, :) = transpose(normals)
        constraints%lower(:) = lower
        constraints%upper(:) = upper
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
