!> Linear constraints on their way from Python to a solver, and multipliers on their way back.
module thalweg_python_constraints
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_linear_rows, only: constraint_report, linear_constraints
    use thalweg_link, only: python_link
    implicit none
    private
    public :: take_constraints, put_report, put_multipliers

contains

    !> They travel as options, since f2py refuses arrays with no elements. The matrix comes row
    !> after row. Without it the constraints stay incomplete, and the solver refuses them.
    subroutine take_constraints(link, n, constraints)
        type(python_link), intent(in) :: link
        integer, intent(in) :: n
        type(linear_constraints), intent(out) :: constraints
        real(dp), allocatable :: flat(:)
        integer :: j, stat

        call link%get("row_lower", constraints%lower)
        call link%get("row_upper", constraints%upper)
        call link%get("matrix", flat)
        if (.not. allocated(flat)) return
        allocate (constraints%matrix(size(flat, kind=int64)/n, n), stat=stat)
        call link%check_allocation(stat)
        if (stat /= 0) return
        do j = 1, n
            constraints%matrix(:, j) = flat(j::n)
        end do
    end subroutine take_constraints

    !> The option "ends" holds the last row of each of the user's objects. The manual's routines
    !> have no such objects, and return a multiplier for each row and what their codes tell of.
    subroutine put_report(link, constraints, report)
        type(python_link), intent(in) :: link
        type(linear_constraints), intent(in) :: constraints
        type(constraint_report), intent(in) :: report
        integer, allocatable :: ends(:)

        call link%get("ends", ends)
        if (.not. allocated(report%sides)) return
        if (allocated(ends)) then
            call put_multipliers(link, report%multipliers, constraints%lower, constraints%upper, &
                ends)
        else
            call link%put("multipliers", report%multipliers)
            call link%put("_conflict", report%conflict)
            call link%put("_determined", report%determined)
        end if
        call link%put("bound_multipliers", report%bound_multipliers)
        call link%put("maxcv", report%violation)
    end subroutine put_report

    !> Put the multipliers of the rows, and the same as SciPy's SLSQP lays them out: all equations,
    !> and then for each block its lower and its upper limits, none negative. Blocks that also hold
    !> equations come last. Block k ends at row ends(k).
    subroutine put_multipliers(link, multipliers, lower, upper, ends)
        type(python_link), intent(in) :: link
        real(dp), intent(in), contiguous :: multipliers(:), lower(:), upper(:)
        integer, intent(in) :: ends(:)
        real(dp), allocatable :: laid_out(:)
        integer :: i, k, pass, first, filled, stat

        allocate (laid_out(2*size(multipliers)), stat=stat)
        call link%check_allocation(stat)
        if (stat /= 0) return
        filled = 0
        do i = 1, size(multipliers)
            if (lower(i) == upper(i)) call append(multipliers(i))
        end do
        do pass = 1, merge(2, 1, filled > 0)
            first = 1
            do k = 1, size(ends)
                if (any(lower(first:ends(k)) == upper(first:ends(k))) .eqv. pass == 2) then
                    call append_side(lower, 1)
                    call append_side(upper, -1)
                end if
                first = ends(k) + 1
            end do
        end do
        call link%put("multipliers", laid_out(:filled))
        call link%put("row_multipliers", multipliers)

    contains

        subroutine append(multiplier)
            real(dp), intent(in) :: multiplier

            filled = filled + 1
            laid_out(filled) = multiplier
        end subroutine append

        !> The inequalities of block k that have this limit. A multiplier of NaN stays NaN.
        subroutine append_side(limits, side)
            real(dp), intent(in) :: limits(:)
            integer, intent(in) :: side
            integer :: row

            do row = first, ends(k)
                if (lower(row) == upper(row) .or. abs(limits(row)) == infinity) cycle
                call append(merge(0.0_dp, side*multipliers(row), side*multipliers(row) <= 0))
            end do
        end subroutine append_side

    end subroutine put_multipliers

end module thalweg_python_constraints
