!> The reductions that begin from a row (Andersen and Andersen 1995).
module thalweg_presolve_rows
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_types, only: at_lower, at_upper
    use thalweg_presolve_edits, only: conflict_record, fix_column, has_room_for, make_tight, &
        narrow, presolver, substitute
    use thalweg_presolve_journal, only: forcing_row, moved_bounds, singleton_row, step
    use thalweg_presolve_model, only: difference, matrix_entry, noise
    use thalweg_presolve_ranges, only: extreme, find_range
    implicit none
    private
    public :: reduce_row

    ! A doubleton's pivot is at least this fraction of its other entry.
    real(dp), parameter :: least_ratio = 1.0e-2_dp

contains

    pure subroutine reduce_row(self, i)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: i
        integer :: above_lower, below_upper, e

        if (self%model%rows%length(i) == 1) then
            call turn_into_bounds(self, i)
            return
        end if
        call find_range(self%model, i, self%ranges(i))
        associate (lower => self%model%rows%lower(i), upper => self%model%rows%upper(i), &
            range => self%ranges(i), magnitude => self%model%magnitude(i))
            above_lower = compare(1.0_dp, range%most, lower, magnitude)
            below_upper = compare(-1.0_dp, range%least, upper, magnitude)
            if (above_lower < 0) then
                self%conflict = conflict_record(.true., lower - range%most%total, &
                    range%most%terms + magnitude)
            else if (below_upper < 0) then
                self%conflict = conflict_record(.true., range%least%total - upper, &
                    range%least%terms + magnitude)
            else if (compare(-1.0_dp, range%least, lower, magnitude) <= 0 .and. &
                compare(1.0_dp, range%most, upper, magnitude) <= 0) then
                call self%model%remove_row(i)
            else if (above_lower == 0 .or. below_upper == 0) then
                call force(self, i, merge(at_lower, at_upper, above_lower == 0))
            else if (lower == upper) then
                if (self%model%rows%length(i) == 2) call remove_doubleton(self, i)
            else if (range%least_dual > 0 .and. lower > -infinity) then
                call make_tight(self, i, at_lower)
            else if (range%most_dual < 0 .and. upper < infinity) then
                call make_tight(self, i, at_upper)
            end if
        end associate
        e = self%model%rows%head(i)
        do while (e /= 0)
            call self%model%columns%enqueue(self%model%entries(e)%column)
            e = self%model%entries(e)%right
        end do
    end subroutine reduce_row

    !> 1, 0 or -1, as an extreme of a row lies beyond a value, at it, or short of it. `outward` is 1
    !> for the most that the row can be, and -1 for the least.
    pure integer function compare(outward, sum, value, magnitude)
        real(dp), intent(in) :: outward, value, magnitude
        type(extreme), intent(in) :: sum
        real(dp) :: gap

        if (outward*value == infinity) then
            compare = -1
        else if (sum%infinities > 0) then
            compare = 1
        else
            gap = outward*(sum%total - value)
            compare = merge(0, merge(1, -1, gap > 0), abs(gap) <= noise*(sum%terms + magnitude))
        end if
    end function compare

    !> A row with one entry bounds its variable.
    pure subroutine turn_into_bounds(self, i)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: i
        type(step) :: taken
        type(matrix_entry) :: only

        associate (model => self%model)
            only = model%entries(model%rows%head(i))
            taken = step(singleton_row, i, only%column, pivot=only%value)
            call narrow(model%columns, only%column, model%rows%lower(i)/only%value, &
                model%rows%upper(i)/only%value, noise*model%magnitude(i)/abs(only%value), taken, &
                self%conflict)
            call self%history%record(taken, model)
            call model%remove_row(i)
            if (taken%new_lower .or. taken%new_upper) call model%touch_column(only%column)
        end associate
    end subroutine turn_into_bounds

    !> A row that can only just reach one of its sides holds all of its variables at a bound.
    pure subroutine force(self, i, side)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: i, side
        integer :: k, first

        first = self%history%entries%count + 1
        call self%history%record(step(forcing_row, row=i, side=side), self%model, with_row=.true.)
        call self%model%remove_row(i)
        do k = first, self%history%entries%count
            call fix_column(self, self%history%entries%index(k), merge(at_upper, at_lower, &
                self%history%entries%value(k) > 0 .eqv. side == at_lower))
        end do
    end subroutine force

    !> An equation in two variables eliminates one, once the other has taken over its bounds.
    pure subroutine remove_doubleton(self, i)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: i
        type(matrix_entry) :: gone, kept
        type(step) :: taken
        real(dp) :: b
        integer :: e
        logical :: swap

        associate (model => self%model)
            e = model%rows%head(i)
            gone = model%entries(e)
            kept = model%entries(gone%right)
            swap = model%columns%length(kept%column) < model%columns%length(gone%column)
            if (abs(kept%value) < least_ratio*abs(gone%value)) swap = .false.
            if (abs(gone%value) < least_ratio*abs(kept%value)) swap = .true.
            if (swap) then
                e = gone%right
                kept = gone
                gone = model%entries(e)
            end if
            if (.not. has_room_for(model, e)) return
            b = model%rows%lower(i)
            taken = step(moved_bounds, i, gone%column, kept%column, pivot=gone%value, &
                other_pivot=kept%value)
            call narrow(model%columns, kept%column, &
                difference(b, gone%value*model%columns%lower(gone%column))/kept%value, &
                difference(b, gone%value*model%columns%upper(gone%column))/kept%value, &
                noise*(abs(b) + model%magnitude(i))/abs(kept%value), taken, self%conflict)
            if (taken%new_lower .or. taken%new_upper) then
                call self%history%record(taken, model)
                call model%touch_column(kept%column)
            end if
        end associate
        call substitute(self, e)
    end subroutine remove_doubleton

end module thalweg_presolve_rows
