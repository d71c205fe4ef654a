!> A session's callbacks, as the problems that are made of many sets of data.
module thalweg_python_batches
    use thalweg_kinds, only: dp
    use thalweg_lockstep, only: batch_problem
    use thalweg_python_problems, only: python_residuals
    use thalweg_shared_fit, only: reduced_fit, shared_problem
    implicit none
    private

    integer, parameter :: by_sets = 0, by_columns = 1

    !> Callback 1 takes a vector of each parameter's values in turn and then the sets' numbers,
    !> from 0. Without it, callback 0 is the model for one set, whose predictors are `current`.
    type, extends(batch_problem), public :: python_batch
        type(python_residuals) :: one
        real(dp), pointer :: predictors(:, :) => null(), current(:) => null()
        real(dp), allocatable :: packed(:)
    contains
        procedure :: models
    end type python_batch

    !> Callback 0 makes a pass, and returns the cost, dof, floor, gradient and factor as one vector.
    type, extends(shared_problem), public :: python_shared
        type(python_residuals) :: one
    contains
        procedure :: pass
    end type python_shared

contains

    subroutine models(self, sets, x, values)
        class(python_batch), intent(inout) :: self
        integer, intent(in), contiguous :: sets(:)
        real(dp), intent(in), contiguous :: x(:, :)
        real(dp), intent(out), contiguous :: values(:, :)
        integer :: i, j, k, n

        n = size(x, 1)
        k = size(sets)
        associate (link => self%one%link)
            if (link%has_callback(by_columns)) then
                do j = 1, n
                    self%packed((j - 1)*k + 1:j*k) = x(j, :)
                end do
                self%packed(n*k + 1:n*k + k) = sets - 1
                call link%evaluate(self%one, by_columns, self%packed(:n*k + k), size(values), 1, &
                    values)
            else
                do i = 1, k
                    self%current = self%predictors(:, sets(i))
                    ! A compiled model may write to its x.
                    self%packed(:n) = x(:, i)
                    call link%evaluate(self%one, by_sets, self%packed(:n), size(values, 1), 1, &
                        values(:, i))
                    if (self%one%stop_requested) exit
                end do
            end if
        end associate
        self%stop_requested = self%one%stop_requested .or. self%one%single
    end subroutine models

    subroutine pass(self, x, total)
        class(python_shared), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(reduced_fit), intent(inout) :: total
        real(dp) :: packed(3 + size(x)*(size(x) + 1))

        call self%one%link%evaluate(self%one, by_sets, x, size(packed), 1, packed)
        self%stop_requested = self%one%stop_requested
        if (self%stop_requested) return
        total%cost = packed(1)
        total%dof = packed(2)
        total%floor = packed(3)
        total%gradient(:) = packed(4:3 + size(x))
        total%factor(:, :) = reshape(packed(4 + size(x):), shape(total%factor))
    end subroutine pass

end module thalweg_python_batches
