!> Postsolve: undoing presolve's steps, from the last to the first. After each, the values, the
!> multipliers and the basis are optimal for the problem as it stood before that step.
module thalweg_postsolve
    use thalweg_kinds, only: dp
    use thalweg_linear_types, only: at_lower, at_upper, in_basis, linear_program, simplex_outcome
    use thalweg_presolve_journal, only: either_side, fixed_column, forcing_row, journal, &
        moved_bounds, parallel_row, singleton_row, slack_column, step, substitution, tight_row
    implicit none
    private
    public :: postsolve

contains

    !> Expand the solution of the reduced problem into the outcome.
    pure subroutine postsolve(problem, history, partial, outcome)
        type(linear_program), intent(in) :: problem
        type(journal), intent(in) :: history
        type(simplex_outcome), intent(in) :: partial
        type(simplex_outcome), intent(inout) :: outcome
        real(dp) :: sense
        integer :: n, k

        n = problem%matrix%columns
        call outcome%allocate_solution(problem%matrix%rows, n)
        if (.not. allocated(outcome%x)) return
        sense = merge(-1, 1, problem%maximize)
        associate (x => outcome%x, y => outcome%duals, d => outcome%reduced_costs, &
            columns => outcome%basis(:n), rows => outcome%basis(n + 1:), kept => size(partial%x))
            ! The reduced problem's lines return to their places. The others start basic, at zero.
            x = unpack(partial%x, history%column_kept, 0.0_dp)
            d = unpack(partial%reduced_costs, history%column_kept, 0.0_dp)
            y = unpack(partial%duals, history%row_kept, 0.0_dp)
            columns = unpack(partial%basis(:kept), history%column_kept, in_basis)
            rows = unpack(partial%basis(kept + 1:), history%row_kept, in_basis)
            y = sense*y
            d = sense*d
            do k = history%count, 1, -1
                call undo(history%steps(k), history%entries%index, history%entries%value, x, y, d, &
                    columns, rows)
            end do
            where (columns /= in_basis .and. problem%lower == problem%upper) columns = side_for(d)
            where (rows /= in_basis .and. problem%row_lower == problem%row_upper) rows = side_for(y)
            where (columns == at_lower) x = problem%lower
            where (columns == at_upper) x = problem%upper
            y = sense*y
            d = sense*d
        end associate
    end subroutine postsolve

    !> x, y and d are the values, the multipliers and the reduced costs. A row that comes back is
    !> basic, with no multiplier, unless its step says otherwise.
    pure subroutine undo(s, index, value, x, y, d, columns, rows)
        type(step), intent(in) :: s
        integer, intent(in) :: index(*)
        real(dp), intent(in) :: value(*)
        real(dp), intent(inout) :: x(*), y(*), d(*)
        integer, intent(inout) :: columns(*), rows(*)
        integer :: i, j, k

        i = s%row
        j = s%column
        k = s%other
        select case (s%kind)
        case (fixed_column)
            x(j) = s%value
            d(j) = remainder(s%cost, s%middle + 1, s%last, index, value, y)
            columns(j) = merge(side_for(d(j)), s%side, s%side == either_side)
        case (forcing_row)
            call undo_forcing(s, index, value, y(i), d, columns, rows(i))
        case (singleton_row)
            if (on_new_bound(s, columns(j))) then
                call hand_back(s%pivot, d(j), columns(j), y(i), rows(i))
            end if
        case (parallel_row)
            if (on_new_bound(s, rows(k))) call hand_back(s%pivot, y(k), rows(k), y(i), rows(i))
        case (tight_row)
            if (rows(i) /= in_basis) rows(i) = s%side
        case (slack_column)
            x(j) = remainder(s%value, s%first, s%middle, index, value, x)/s%pivot
            d(j) = -s%pivot*y(i)
            columns(j) = oriented(rows(i), -s%pivot)
            y(i) = y(i) + s%cost/s%pivot
            rows(i) = side_for(y(i))
        case (substitution)
            x(j) = remainder(s%value, s%first, s%middle, index, value, x)/s%pivot
            y(i) = remainder(s%cost, s%middle + 1, s%last, index, value, y)/s%pivot
            columns(j) = in_basis
            rows(i) = side_for(y(i))
        case (moved_bounds)
            if (.not. on_new_bound(s, columns(k))) return
            y(i) = y(i) + d(k)/s%other_pivot
            rows(i) = side_for(y(i))
            call hand_back(-s%other_pivot/s%pivot, d(k), columns(k), d(j), columns(j))
        case default
        end select
    end subroutine undo

    !> The row's multiplier is the least that gives all its variables' reduced costs the right sign.
    pure subroutine undo_forcing(s, index, value, y, d, columns, row)
        type(step), intent(in) :: s
        integer, intent(in) :: index(*)
        real(dp), intent(in) :: value(*)
        real(dp), intent(inout) :: y, d(*)
        integer, intent(inout) :: columns(*), row
        integer :: k, deciding

        deciding = 0
        do k = s%first, s%middle
            if (merge(1, -1, s%side == at_lower)*(d(index(k))/value(k) - y) <= 0) cycle
            y = d(index(k))/value(k)
            deciding = index(k)
        end do
        if (deciding == 0) return
        do k = s%first, s%middle
            d(index(k)) = d(index(k)) - y*value(k)
        end do
        d(deciding) = 0
        columns(deciding) = in_basis
        row = s%side
    end subroutine undo_forcing

    !> A variable or row rests on a bound that it took over from an owner, which is `ratio` times
    !> it. The owner takes back the bound, with its multiplier, and the holder becomes basic.
    pure subroutine hand_back(ratio, multiplier, status, owner_multiplier, owner_status)
        real(dp), intent(in) :: ratio
        real(dp), intent(inout) :: multiplier, owner_multiplier
        integer, intent(inout) :: status, owner_status

        owner_multiplier = multiplier/ratio
        owner_status = oriented(status, ratio)
        multiplier = 0
        status = in_basis
    end subroutine hand_back

    pure logical function on_new_bound(s, status)
        type(step), intent(in) :: s
        integer, intent(in) :: status
        on_new_bound = (status == at_lower .and. s%new_lower) .or. &
            (status == at_upper .and. s%new_upper)
    end function on_new_bound

    !> The status of a multiple of something.
    pure integer function oriented(status, factor)
        integer, intent(in) :: status
        real(dp), intent(in) :: factor

        oriented = status
        if (factor < 0 .and. status == at_lower) oriented = at_upper
        if (factor < 0 .and. status == at_upper) oriented = at_lower
    end function oriented

    elemental integer function side_for(multiplier)
        real(dp), intent(in) :: multiplier
        side_for = merge(at_upper, at_lower, multiplier < 0)
    end function side_for

    !> A total, less the product of a stored line and a vector.
    pure real(dp) function remainder(total, first, last, index, value, vector)
        real(dp), intent(in) :: total, value(*), vector(*)
        integer, intent(in) :: first, last, index(*)
        integer :: k

        remainder = total
        do k = first, last
            remainder = remainder - value(k)*vector(index(k))
        end do
    end function remainder

end module thalweg_postsolve
