!> The reductions that begin from a column (Andersen and Andersen 1995; Achterberg, Bixby, Gu,
!> Rothberg and Weninger 2020). One that would show the problem unbounded is left to the simplex.
module thalweg_presolve_columns
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_types, only: at_lower, at_upper, at_zero
    use thalweg_presolve_edits, only: fix_column, has_room_for, make_tight, presolver, &
        remove_slack, substitute
    use thalweg_presolve_journal, only: either_side
    use thalweg_presolve_model, only: editable_program
    use thalweg_presolve_ranges, only: find_implied, find_range, row_range
    implicit none
    private
    public :: reduce_column

    ! A pivot is at least this fraction of the largest entry in its row.
    real(dp), parameter :: least_ratio = 1.0e-2_dp
    ! A substitution may add so many more entries than it removes. One that could add very many is
    ! not looked into.
    integer, parameter :: most_growth = 10, most_products = 400
    ! The range of a row up to this length is found again on demand. A longer one waits its turn.
    integer, parameter :: short_row = 30
    ! A reduced cost has a definite sign if it passes this fraction of its terms.
    real(dp), parameter :: significant = 1.0e-9_dp

    !> What a column's rows say about it.
    type :: column_locks
        !> How many rows limit a move down and up, and an entry in one of each.
        integer :: down_locks = 0, up_locks = 0, down_entry = 0, up_entry = 0
        logical :: lower_implied, upper_implied
        !> The range of the reduced cost.
        real(dp) :: least_cost, most_cost
        !> The entry in the shortest equation that is fit to be a pivot, or 0.
        integer :: pivot = 0
    end type column_locks

contains

    pure subroutine reduce_column(self, j)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: j
        type(column_locks) :: found
        real(dp) :: lower, upper, cost
        logical :: cheap

        lower = self%model%columns%lower(j)
        upper = self%model%columns%upper(j)
        cost = self%model%cost(j)
        if (lower == upper) then
            call fix_column(self, j, either_side)
            return
        end if
        call find_locks(self, j, found)
        if (lower > -infinity .and. &
            (found%least_cost > 0 .or. (found%down_locks == 0 .and. cost >= 0))) then
            call fix_column(self, j, at_lower)
        else if (upper < infinity .and. &
            (found%most_cost < 0 .or. (found%up_locks == 0 .and. cost <= 0))) then
            call fix_column(self, j, at_upper)
        else if (self%model%columns%length(j) == 0) then
            if (cost == 0) call fix_column(self, j, at_zero)
        else if (found%pivot /= 0 .and. found%lower_implied .and. found%upper_implied) then
            call weigh_fill(self%model, found%pivot, cheap)
            if (cheap) call substitute(self, found%pivot)
        else if (found%pivot /= 0 .and. self%model%columns%length(j) == 1) then
            call remove_slack(self, found%pivot)
        else
            call press_against_row(self, j, found)
        end if
    end subroutine reduce_column

    pure subroutine find_locks(self, j, found)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: j
        type(column_locks), intent(out) :: found
        type(row_range) :: unknown
        integer :: e, i

        found%lower_implied = self%model%columns%lower(j) == -infinity
        found%upper_implied = self%model%columns%upper(j) == infinity
        found%least_cost = self%model%cost(j) - significant*abs(self%model%cost(j))
        found%most_cost = self%model%cost(j) + significant*abs(self%model%cost(j))
        self%model%work = self%model%work + self%model%columns%length(j)
        e = self%model%columns%head(j)
        do while (e /= 0)
            i = self%model%entries(e)%row
            call count_locks(self%model, e, found)
            if (self%model%changed(i) .and. self%model%rows%length(i) <= short_row) then
                call find_range(self%model, i, self%ranges(i))
            end if
            if (self%model%changed(i)) then
                call add_dual_range(self%model%entries(e)%value, unknown, found)
            else
                call add_dual_range(self%model%entries(e)%value, self%ranges(i), found)
                if (.not. (found%lower_implied .and. found%upper_implied)) then
                    call find_implied(self%model, self%ranges(i), e, found%lower_implied, &
                        found%upper_implied)
                end if
                call consider_pivot(self%model, self%ranges(i), e, found%pivot)
            end if
            e = self%model%entries(e)%below
        end do
    end subroutine find_locks

    pure subroutine count_locks(model, e, found)
        type(editable_program), intent(in) :: model
        integer, intent(in) :: e
        type(column_locks), intent(inout) :: found
        logical :: has_lower, has_upper

        has_lower = model%rows%lower(model%entries(e)%row) > -infinity
        has_upper = model%rows%upper(model%entries(e)%row) < infinity
        if (merge(has_lower, has_upper, model%entries(e)%value > 0)) then
            found%down_locks = found%down_locks + 1
            found%down_entry = e
        end if
        if (merge(has_upper, has_lower, model%entries(e)%value > 0)) then
            found%up_locks = found%up_locks + 1
            found%up_entry = e
        end if
    end subroutine count_locks

    pure subroutine add_dual_range(a, range, found)
        real(dp), intent(in) :: a
        type(row_range), intent(in) :: range
        type(column_locks), intent(inout) :: found
        real(dp) :: low, high

        low = a*merge(range%least_dual, range%most_dual, a > 0)
        high = a*merge(range%most_dual, range%least_dual, a > 0)
        found%least_cost = found%least_cost - high - significant*abs(high)
        found%most_cost = found%most_cost - low + significant*abs(low)
    end subroutine add_dual_range

    pure subroutine consider_pivot(model, range, e, best)
        type(editable_program), intent(in) :: model
        type(row_range), intent(in) :: range
        integer, intent(in) :: e
        integer, intent(inout) :: best
        integer :: i

        i = model%entries(e)%row
        if (model%rows%lower(i) /= model%rows%upper(i)) return
        if (abs(model%entries(e)%value) < least_ratio*range%largest_entry) return
        if (best /= 0) then
            if (model%rows%length(model%entries(best)%row) <= model%rows%length(i)) return
        end if
        best = e
    end subroutine consider_pivot

    !> Whether a substitution by entry e adds few enough entries.
    pure subroutine weigh_fill(model, e, cheap)
        type(editable_program), intent(inout) :: model
        integer, intent(in) :: e
        logical, intent(out) :: cheap
        integer :: across, down, there, allowed, width, height

        width = model%rows%length(model%entries(e)%row)
        height = model%columns%length(model%entries(e)%column)
        allowed = most_growth + width + height - 1
        cheap = has_room_for(model, e)
        if (.not. cheap) return
        if ((width - 1)*(height - 1) <= allowed) return
        cheap = (width - 1)*(height - 1) <= most_products
        down = model%columns%head(model%entries(e)%column)
        do while (down /= 0 .and. cheap)
            across = merge(model%rows%head(model%entries(e)%row), 0, down /= e)
            do while (across /= 0 .and. cheap)
                call model%find(model%entries(down)%row, model%entries(across)%column, there)
                if (there == 0) allowed = allowed - 1
                cheap = allowed >= 0
                across = model%entries(across)%right
            end do
            down = model%entries(down)%below
        end do
    end subroutine weigh_fill

    !> If nothing but one inequality stops a variable from moving the way its cost likes, then that
    !> inequality holds as an equation. A bound that the row implies does not count, and is dropped.
    pure subroutine press_against_row(self, j, found)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: j
        type(column_locks), intent(in) :: found
        logical :: free, down
        integer :: e, i

        associate (model => self%model)
            free = found%lower_implied .and. found%upper_implied .and. model%columns%length(j) == 1
            down = found%down_locks == 1 .and. model%cost(j) >= 0 .and. &
                (free .or. model%columns%lower(j) == -infinity)
            if (.not. (down .or. (found%up_locks == 1 .and. model%cost(j) <= 0 .and. &
                (free .or. model%columns%upper(j) == infinity)))) return
            e = merge(found%down_entry, found%up_entry, down)
            i = model%entries(e)%row
            if (model%rows%lower(i) == model%rows%upper(i)) return
            if (free) then
                model%columns%lower(j) = -infinity
                model%columns%upper(j) = infinity
            end if
            call make_tight(self, i, &
                merge(at_lower, at_upper, model%entries(e)%value > 0 .eqv. down))
        end associate
    end subroutine press_against_row

end module thalweg_presolve_columns
